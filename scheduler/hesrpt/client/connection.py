"""A user's way to the cluster. It is opened when first used, since a dry run may need none."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.credentials import Credentials
from hesrpt.backends.kube.client.preflight import check_cluster, explained


class Connection:
    def __init__(
        self,
        kubeconfig: Path | None,
        context: str | None,
        namespace: str | None = None,
        *,
        needs_crds: bool = True,
    ) -> None:
        self.chosen_namespace = namespace
        """None leaves the namespace to the kubeconfig's context."""
        self._kubeconfig, self._context, self._needs_crds = kubeconfig, context, needs_crds
        self._api: Api | None = None

    @property
    def namespace(self) -> str:
        return self.chosen_namespace or self._connect().credentials.namespace

    @contextmanager
    def api(self) -> Iterator[Api]:
        """The cluster, with the user's own rights. An ApiError leaves as a ClusterError."""
        api = self._connect()
        try:
            yield api
        except ApiError as error:
            raise explained(api, error) from None

    def _connect(self) -> Api:
        if self._api is None:
            api = Api(Credentials(self._kubeconfig, self._context))
            if self._needs_crds:
                check_cluster(api)
            self._api = api
        return self._api
