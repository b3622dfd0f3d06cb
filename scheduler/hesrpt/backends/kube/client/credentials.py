"""Where the cluster is and how to prove who we are: a kubeconfig, or the pod's ServiceAccount."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from kubernetes.client import ApiClient, Configuration
from kubernetes.config import ConfigException
from kubernetes.config.incluster_config import SERVICE_TOKEN_FILENAME, InClusterConfigLoader
from kubernetes.config.kube_config import KubeConfigLoader, KubeConfigMerger

from hesrpt import __version__
from hesrpt.model.errors import ClusterError

_CONNECTIONS = 48
_LEAST_RELOAD_GAP = 2.0
_LOAD_ERRORS = (ConfigException, OSError, yaml.YAMLError, AttributeError, TypeError, ValueError)


class Credentials:
    """Follows kubectl: a named kubeconfig, $KUBECONFIG, ~/.kube/config, then the pod's own."""

    def __init__(self, kubeconfig: Path | None = None, context: str | None = None) -> None:
        self._kubeconfig = str(kubeconfig or os.environ.get("KUBECONFIG") or "")
        self._context = context
        self._lock = threading.Lock()
        self._token_file: Path | None = None
        self.namespace = "default"
        self._load()

    @property
    def host(self) -> str:
        return str(self._client.configuration.host)

    def client(self) -> Any:
        """The official client, with the newest token. By itself it rereads one once a minute."""
        if self._token_file:
            try:
                token = self._token_file.read_text().strip()
            except OSError:
                token = ""
            if token:
                self._client.configuration.api_key["BearerToken"] = f"Bearer {token}"
        return self._client

    def refresh(self) -> None:
        """The server refused us, so run the credential plugin or read the certificate again."""
        with self._lock:
            if time.monotonic() - self._loaded_at >= _LEAST_RELOAD_GAP:
                with suppress(ClusterError):
                    self._load()

    def _load(self) -> None:
        self._loaded_at = time.monotonic()
        # urllib3's own retries are off, since Api retries and the two would multiply.
        configuration = Configuration(retries=False, connection_pool_maxsize=_CONNECTIONS)
        configuration.keep_alive = True
        path = self._kubeconfig or str(Path("~/.kube/config").expanduser())
        found = any(Path(each).expanduser().is_file() for each in path.split(os.pathsep))
        in_a_pod = "KUBERNETES_SERVICE_HOST" in os.environ and not self._kubeconfig
        if not (found or in_a_pod):
            raise ClusterError(
                f"no cluster is configured: there is no kubeconfig at {path}. Pass --kubeconfig, "
                "or run `hesrpt demo`, which needs no cluster"
            )
        try:
            if found:
                self._load_kubeconfig(path, configuration)
            else:
                self._load_service_account(configuration)
            if self._token_file:
                configuration.refresh_api_key_hook = None
            client = ApiClient(configuration)
        except _LOAD_ERRORS as error:
            source = f"the kubeconfig {path}" if found else "the pod's ServiceAccount"
            cause = " ".join(str(error).split())
            raise ClusterError(
                f"cannot use {source}: {cause}. Check --kubeconfig and --context"
            ) from None
        client.user_agent = f"hesrpt/{__version__}"
        self._client = client

    def _load_kubeconfig(self, path: str, configuration: Any) -> None:
        merged = KubeConfigMerger(path).config
        loader = KubeConfigLoader(merged, active_context=self._context, config_base_path=None)
        loader.load_and_set(configuration)
        context = loader.current_context["context"]
        self.namespace = context.get("namespace") or "default"
        users = merged.safe_get("users") and merged["users"]
        user = users and users.get_with_name(context.get("user"), safe=True)
        if user and (token_file := user["user"].safe_get("tokenFile")):
            self._token_file = Path(user.path or ".").parent / token_file

    def _load_service_account(self, configuration: Any) -> None:
        default = Path(SERVICE_TOKEN_FILENAME).parent
        folder = Path(os.environ.get("HESRPT_SERVICE_ACCOUNT_DIR") or default)
        self._token_file = folder / "token"
        loader = InClusterConfigLoader(str(self._token_file), str(folder / "ca.crt"))
        loader.load_and_set(configuration)
        if (folder / "namespace").is_file():
            self.namespace = (folder / "namespace").read_text().strip()
