"""Who may read a worker's pages: anyone on this machine, or whoever has the token."""

import base64
import hmac
from ipaddress import ip_address
from urllib.parse import urlsplit


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def names_this_machine(host_header: str) -> bool:
    """A web page elsewhere can point its own name at loopback, but cannot hide that name from the Host header."""
    try:
        return is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def carries_token(authorization: str, token: str) -> bool:
    """Programs send it as a bearer token. Browsers ask for it, and send it as a password with any user name."""
    scheme, _, credentials = authorization.partition(" ")
    try:
        match scheme.lower():
            case "bearer":
                offered = credentials.strip().encode("latin-1")
            case "basic":
                offered = base64.b64decode(credentials).partition(b":")[2]
            case _:
                return False
    except ValueError:
        return False
    return hmac.compare_digest(offered, token.encode())
