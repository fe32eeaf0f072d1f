"""Who may see the page and press its buttons."""

import hmac
import re
import secrets
from collections.abc import Mapping

from streamer.errors import UserError
from streamer.server.binding import is_this_machine

_TOKEN = re.compile(r"[A-Za-z0-9_.~-]{16,256}")
_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9._-]+)(:[0-9]{1,5})?")


class Access:
    """On loopback, requests must be addressed to loopback. Elsewhere they need the token."""

    def __init__(self, host: str, token: str | None = None) -> None:
        if token is not None and not _TOKEN.fullmatch(token):
            raise UserError("--token needs 16 to 256 characters: letters, digits, and any of _ . ~ -")
        self.token = token or (None if is_this_machine(host) else secrets.token_urlsafe(18))

    def refusal(self, headers: Mapping[str, str], token: str | None, *, secret: bool) -> str | None:
        """Why a request is refused, or None. Scripts and styles hold no data and are not `secret`."""
        host = headers.get("Host", "").lower()
        match = _HOST.fullmatch(host)
        # Another site can point its own name at 127.0.0.1, but the browser still sends that name.
        if match is None or (self.token is None and not is_this_machine(match[1])):
            return "This dashboard answers only at 127.0.0.1 or localhost."
        origin = headers.get("Origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return "Pages of other sites may not use this dashboard."
        foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if foreign and headers.get("Sec-Fetch-Dest") != "document":
            return "Pages of other sites may not embed this dashboard."
        if secret and self.token and not hmac.compare_digest((token or "").encode(), self.token.encode()):
            return "This dashboard needs its token. Open the whole address that the command printed."
        return None
