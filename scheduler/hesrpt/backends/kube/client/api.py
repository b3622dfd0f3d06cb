"""JSON requests over the official client's transport, with deadlines, retries and a write guard.

The client's generated methods are not used: their models cost thirty times the memory of a trimmed
cache, and one malformed item fails a whole list.

The write guard keeps a former leader from changing the cluster. Before each write, `write_window`
says how long this process is sure to remain the only writer. The server is given a deadline within
that time, so a delayed request cannot land after another operator has taken over.
The window is checked again between a write's headers and its body. So a leader that is frozen at
any point writes nothing when it wakes, unless a proxy in between holds back the headers.
"""

import json
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from http import HTTPStatus
from typing import Any

import tenacity
import urllib3
from kubernetes.client.exceptions import ApiException

from hesrpt.backends.kube.client.credentials import Credentials
from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.throttle import TokenBucket

NETWORK = 0
DEFAULT_WRITES_PER_SECOND = 200.0

_CONNECT_TIMEOUT = 5.0
_READ_TIMEOUT = 60.0
_WRITE_TIMEOUT = 15.0
# This much of the write window is kept for connecting and for sending the request's headers.
_TIME_TO_SEND = 1.0
# Several collections are listed at once, and their parsed pages set the operator's peak memory.
_PAGE_SIZE = 250
_ATTEMPTS = 4
_RETRY_BUDGET = 10.0
_LONGEST_MESSAGE = 500
_LONGEST_WORDS = 4000
_NO_ANSWER = (
    urllib3.exceptions.HTTPError,
    ApiException,
    OSError,
    json.JSONDecodeError,
    UnicodeDecodeError,
)


class ApiError(Exception):
    """`status` is the HTTP status, or NETWORK when no answer came."""

    def __init__(self, status: int, message: str, retry_after: float = 0.0) -> None:
        self.words = _one_line(message)
        """The message at greater length, for a person to read. Admission policies say a lot."""
        super().__init__(self.words[:_LONGEST_MESSAGE])
        self.status = status
        self.retry_after = retry_after

    @classmethod
    def of_status(cls, status: Json) -> "ApiError":
        """The error in a Status object, which is how a watch reports one."""
        retry_after = (status.get("details") or {}).get("retryAfterSeconds", 0)
        return cls(status.get("code", 500), status.get("message", ""), retry_after)

    @property
    def is_transient(self) -> bool:
        passing = (NETWORK, HTTPStatus.UNAUTHORIZED, HTTPStatus.TOO_MANY_REQUESTS)
        return self.status in passing or self.status >= 500

    @property
    def forbids_dry_run(self) -> bool:
        """Whether the server refused a dry run because a webhook with side effects would see it."""
        return self.status == HTTPStatus.BAD_REQUEST and "does not support dry run" in self.words


class WriteDeniedError(Exception):
    """This process may not write: it is a dry-run, or it does not lead."""


def backoff(first: float, longest: float) -> Callable[[tenacity.RetryCallState], float]:
    """An exponential wait with jitter, and never less than the server's Retry-After."""
    jittered = tenacity.wait_random_exponential(multiplier=2 * first, min=first, max=longest)

    def wait(state: tenacity.RetryCallState) -> float:
        error = state.outcome.exception() if state.outcome else None
        return jittered(state) + (error.retry_after if isinstance(error, ApiError) else 0.0)

    return wait


class Api:
    """Sends requests, and retries those that fail for a passing reason.

    `write_window` is called before each attempt at a write. It returns the seconds that the write
    may take, or 0 to forbid it.
    """

    def __init__(
        self,
        credentials: Credentials,
        write_window: Callable[[], float] = lambda: math.inf,
        writes_per_second: float = DEFAULT_WRITES_PER_SECOND,
        on_error: Callable[[str, str], None] = lambda verb, code: None,
    ) -> None:
        self.credentials = credentials
        self._write_window = write_window
        self._bucket = TokenBucket(writes_per_second, burst=2 * writes_per_second)
        self._on_error = on_error
        self._on_warning: Callable[[str], None] = lambda text: None
        self._accept = "application/json"

    def quietly(self) -> "Api":
        """A copy of this client that counts no errors, for requests that may well fail."""
        twin = copy(self)
        twin._on_error = lambda verb, code: None
        return twin

    def telling(self, on_warning: Callable[[str], None]) -> "Api":
        """A copy of this client that passes on each Warning header that the server sends."""
        twin = copy(self)
        twin._on_warning = on_warning
        return twin

    def metadata_only(self) -> "Api":
        """A copy of this client whose lists have only the metadata of each object."""
        twin = copy(self)
        twin._accept = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"
        return twin

    def get(self, path: str, query: Mapping[str, str] | None = None) -> Json:
        return self._retrying(self.attempt, "GET", path, query=query)

    def create(self, path: str, body: Json, query: Mapping[str, str] | None = None) -> Json:
        return self._retrying(self.attempt, "POST", path, body, query)

    def patch(self, path: str, body: Json | list[Json]) -> Json:
        """A list is a JSON Patch, and a mapping is a merge patch."""
        return self._retrying(self.attempt, "PATCH", path, body)

    def delete(self, path: str, preconditions: Json | None = None) -> Json:
        options = {"propagationPolicy": "Background", "preconditions": preconditions or {}}
        return self._retrying(self.attempt, "DELETE", path, options)

    def delete_if_present(self, path: str, preconditions: Json | None = None) -> None:
        try:
            self.delete(path, preconditions)
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise

    def find(self, path: str) -> Json | None:
        try:
            return self.get(path)
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            return None

    def lines(self, path: str, query: Mapping[str, str]) -> Iterator[str]:
        """Plain text, as it arrives. Bytes that are not UTF-8 are kept, as surrogates."""
        with self._response("GET", path, None, query, _READ_TIMEOUT) as response:
            for line in response:
                yield line.decode(errors="surrogateescape")

    def pages(self, path: str, query: Mapping[str, str] | None = None) -> Iterator[Json]:
        """One consistent list, a page at a time. Raises ApiError 410 if the list expires first."""
        query = {"limit": str(_PAGE_SIZE), **(query or {})}
        while True:
            page = self.get(path, query)
            token = page["metadata"].get("continue")
            yield page
            if not token:
                return
            query["continue"] = token

    def items(self, path: str) -> Iterator[Json]:
        for page in self.pages(path):
            yield from page.get("items") or ()

    def watch(self, path: str, query: Mapping[str, str], seconds: int) -> Iterator[Json]:
        """Watch events, until the server ends the watch. Raises ApiError if it falls silent."""
        query = {**query, "watch": "true", "timeoutSeconds": str(seconds)}
        with self._response("GET", path, None, query, seconds + _CONNECT_TIMEOUT) as response:
            for line in response:
                event = json.loads(line)
                if event["type"] == "ERROR":
                    raise ApiError.of_status(event["object"])
                yield event

    def attempt(
        self,
        method: str,
        path: str,
        body: Json | list[Json] | None = None,
        query: Mapping[str, str] | None = None,
        timeout: float = _READ_TIMEOUT,
    ) -> Json:
        """One request, with no retry."""
        if method != "GET":
            time.sleep(self._bucket.reserve())
            timeout = min(timeout, self._write_window() - _TIME_TO_SEND, _WRITE_TIMEOUT)
            if timeout <= 0:
                raise WriteDeniedError(f"{method} {path}")
            # The server is given the same deadline, so a write cannot land after leadership ends.
            query = {**(query or {}), "timeout": f"{timeout:.3f}s"}
        with self._response(method, path, body, query or {}, timeout) as response:
            answer: Json = json.loads(response.read())
            return answer

    @staticmethod
    def _retrying(call: Callable[..., Json], *args: object, **kwargs: object) -> Json:
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(
                lambda error: isinstance(error, ApiError) and error.is_transient
            ),
            wait=backoff(first=0.1, longest=2.0),
            stop=tenacity.stop_after_attempt(_ATTEMPTS) | tenacity.stop_before_delay(_RETRY_BUDGET),
            reraise=True,
        )
        return retrying(call, *args, **kwargs)

    @contextmanager
    def _response(
        self, method: str, path: str, body: object, query: Mapping[str, str], timeout: float
    ) -> Iterator[Any]:
        response = None
        try:
            response = self._send(method, path, body, query, timeout)
            for warning in response.headers.getlist("Warning"):
                self._on_warning(_one_line(warning))
            if response.status >= 300:
                raise _error_in(response)
            yield response
        except ApiError as error:
            if error.status == HTTPStatus.UNAUTHORIZED:
                self.credentials.refresh()
            if error.status != HTTPStatus.NOT_FOUND:
                self._on_error(method, str(error.status))
            raise
        except _NO_ANSWER as error:
            self._on_error(method, "network")
            raise ApiError(NETWORK, _root_cause(error)) from None
        finally:
            if response is not None:
                # A body that was read to its end has already given its connection back.
                response.close()
                response.release_conn()

    def _send(
        self, method: str, path: str, body: object, query: Mapping[str, str], timeout: float
    ) -> Any:
        media = "application/json"
        if method == "PATCH":
            media = f"application/{'json' if isinstance(body, list) else 'merge'}-patch+json"
        client = self.credentials.client()
        _, url, headers, _, _ = client.param_serialize(
            method,
            path,
            query_params=list(query.items()),
            header_params={"Accept": self._accept, "Content-Type": media},
            auth_settings=["BearerToken"],
        )
        headers = urllib3.HTTPHeaderDict([*headers.items(), *self.credentials.impersonation])
        content = None
        if body is not None:
            encoded = json.dumps(body).encode()
            headers["Content-Length"] = str(len(encoded))
            content = self._while_allowed(encoded, timeout)
        return client.rest_client.pool_manager.request(
            method,
            url,
            body=content,
            headers=headers,
            timeout=urllib3.Timeout(connect=min(_CONNECT_TIMEOUT, timeout), read=timeout),
            preload_content=False,
        )

    def _while_allowed(self, body: bytes, timeout: float) -> Iterator[bytes]:
        """Yields the request's body, provided that the write window is still long enough.

        urllib3 asks for the body once the headers are out, which is when the server's deadline
        starts. A process that was frozen before that moment fails this check, and a process that is
        frozen afterwards misses the server's deadline.
        """
        if self._write_window() < timeout:
            raise ApiError(NETWORK, "the request was held up until it was no longer safe to send")
        yield body


def _error_in(response: Any) -> ApiError:
    text = response.read().decode(errors="replace")
    try:
        message = str(json.loads(text)["message"])
    except (ValueError, KeyError, TypeError):
        message = text or f"HTTP {response.status}"
    retry_after = response.headers.get("Retry-After", "")
    return ApiError(response.status, message, float(retry_after) if retry_after.isdigit() else 0.0)


def _one_line(text: str) -> str:
    """A server's message can quote what anyone wrote in an object, escape codes included."""
    line = " ".join(text.split())[:_LONGEST_WORDS]
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in line)


def _root_cause(error: BaseException) -> str:
    if isinstance(error, json.JSONDecodeError):
        return "the answer is not JSON; a proxy or a login page may be in the way"
    while deeper := error.__cause__ or error.__context__:
        error = deeper
    return str(error) or type(error).__name__
