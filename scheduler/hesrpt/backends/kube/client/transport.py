"""Builds the official client so that it trusts a server, and uses a proxy, as kubectl does.

The client's own TLS rules vary with the version of Python, so it is given a TLS context that is
made here. The proxy's address is rewritten wherever urllib3 would read it differently.
"""

import ssl
from typing import Any

import urllib3
from kubernetes.client import ApiClient
from urllib3.util import create_urllib3_context, parse_url

from hesrpt.model.errors import InputError


def client_for(configuration: Any) -> Any:
    """The client for a `Configuration` that a loader has filled in."""
    if configuration.proxy:
        _adapt_proxy(configuration)
    context = _tls_context(configuration)
    if configuration.cert_file:
        # Loaded once, since a context that threads share must not change its key in a handshake.
        # The empty password makes an encrypted key an error, and not a prompt.
        try:
            context.load_cert_chain(configuration.cert_file, configuration.key_file, password="")
        except ssl.SSLError as error:
            raise InputError(f"its client certificate and key cannot be used: {error}") from None
    client = ApiClient(configuration)
    # The official client has no setting for a TLS context.
    client.rest_client.pool_manager.connection_pool_kw.update(
        ssl_context=context, cert_file=None, key_file=None
    )
    return client


def _tls_context(configuration: Any) -> ssl.SSLContext:
    """Verifies the chain and the host's name by the same rules on every version of Python."""
    is_verified = configuration.verify_ssl
    context = create_urllib3_context(cert_reqs=ssl.CERT_REQUIRED if is_verified else ssl.CERT_NONE)
    # From 3.13 on, Python by default refuses certificates that lack extensions such as a key
    # identifier. The CAs of many older clusters lack them, and kubectl accepts those.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    # kubectl trusts whichever certificate the kubeconfig names, even if that is not a root.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if is_verified and configuration.ssl_ca_cert:
        try:
            context.load_verify_locations(configuration.ssl_ca_cert)
        except ssl.SSLError as error:
            raise InputError(f"its certificate authority cannot be read: {error}") from None
    elif is_verified:
        context.load_default_certs()
    return context


def _adapt_proxy(configuration: Any) -> None:
    """The proxy is the kubeconfig's `proxy-url`, or else one that the environment names."""
    scheme, separator, address = configuration.proxy.partition("://")
    if not separator:
        configuration.proxy = f"http://{configuration.proxy}"
    elif scheme.lower() == "socks5":
        # kubectl has the proxy resolve the server's name, which may exist only behind the proxy.
        configuration.proxy = f"socks5h://{address}"
    try:
        proxy = parse_url(configuration.proxy)
    except ValueError:
        # urllib3's own message would show the URL, and any password in it.
        raise InputError("the address of its proxy is not a valid URL") from None
    if proxy.scheme == "https":
        configuration.proxy_ssl_context = _tls_context(configuration)
    if proxy.scheme in ("http", "https") and proxy.auth:
        login = ":".join(part or "" for part in proxy.auth_decoded)
        configuration.proxy_headers = urllib3.make_headers(proxy_basic_auth=login)
