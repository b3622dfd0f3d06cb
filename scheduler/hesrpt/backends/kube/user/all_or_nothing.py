"""Creates several objects so that all of them come to exist, or none, even if answers are lost.

Each write is noted together with a way to undo it, and a failure undoes them in reverse order. A
write whose answer is lost may have landed, and is then refused when it is sent again. So each
object is annotated with an id of this attempt, which tells it from someone else's object of the
same name.
"""

import uuid
from collections.abc import Callable
from http import HTTPStatus
from types import TracebackType
from typing import Self

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.model.errors import ClusterError
from hesrpt.model.manifest import GROUP

_ATTEMPT_ANNOTATION = f"{GROUP}/submission"


class AllOrNothing:
    """If the `with` block raises, its writes are undone. The error names any that remain."""

    def __init__(self, api: Api, namespace: str) -> None:
        self._api, self._namespace = api, namespace
        self._id = str(uuid.uuid4())
        self._undoing: list[tuple[Callable[[], object], str]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, failure: BaseException | None, traceback: TracebackType | None
    ) -> None:
        commands = []
        for undo, command in reversed(self._undoing) if failure else ():
            try:
                undo()
            except ApiError:
                if command:
                    commands.append(f"kubectl -n {self._namespace} {command}")
        if commands:
            raise ClusterError(
                f"{str(failure) or 'interrupted'}. What was done until then could not all be "
                f"undone. Before you try again, run: {'; '.join(commands)}"
            ) from None

    def on_failure(self, undo: Callable[[], object], kubectl_arguments: str) -> None:
        """Call this before the write that `undo` takes back. The arguments undo it by hand."""
        self._undoing.append((undo, kubectl_arguments))

    def create(self, resource: Resource, manifest: Json) -> Json:
        metadata = manifest["metadata"]
        path, made = resource.path(self._namespace, metadata["name"]), None

        def delete() -> None:
            if own := made or self._find_own(path):
                self._api.delete_if_present(path, {"uid": own["metadata"]["uid"]})

        by_hand = f"delete --ignore-not-found {resource.reference(metadata['name'])}"
        # An object that has an owner is deleted with its owner, and needs no command.
        self.on_failure(delete, "" if "ownerReferences" in metadata else by_hand)
        annotations = metadata.get("annotations", {}) | {_ATTEMPT_ANNOTATION: self._id}
        marked = manifest | {"metadata": metadata | {"annotations": annotations}}
        try:
            made = self._api.create(resource.path(self._namespace), marked)
        except ApiError:
            # Look after any error, since a quota that the first try filled refuses the second too.
            if (made := self._find_own(path)) is None:
                raise
        return made

    def _find_own(self, path: str) -> Json | None:
        try:
            found = self._api.find(path)
        except ApiError as error:
            if error.status != HTTPStatus.FORBIDDEN:
                raise
            return None
        return found if found and annotation(found, _ATTEMPT_ANNOTATION) == self._id else None
