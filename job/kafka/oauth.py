"""Tokens for kafka-python, by OAuth's client credentials grant, as Java's client gets them."""

import time
from collections.abc import Mapping

import requests
from kafka.net.sasl.oauth import AbstractTokenProvider
from requests.auth import HTTPBasicAuth

from ...core import SettingsError

_TIMEOUT_SECONDS = 8
_USED_SHARE = 0.8
_EXTENSION = "extension_"


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """``options`` are those of the JAAS login. The first token is fetched at once."""

    def __init__(self, url: str, options: Mapping[str, str]) -> None:
        self._url, self._options = url, options
        self._token, self._renew_at = "", 0.0
        self.token()

    def token(self) -> str:
        """One that is still valid for a while."""
        if time.monotonic() >= self._renew_at:
            self._token, seconds = self._fetch()
            self._renew_at = time.monotonic() + _USED_SHARE * seconds
        return self._token

    def extensions(self) -> dict[str, str]:
        """What some hosted brokers want beside the token."""
        options = self._options.items()
        return {k.removeprefix(_EXTENSION): v for k, v in options if k.startswith(_EXTENSION)}

    def _fetch(self) -> tuple[str, float]:
        options = self._options
        form = {"grant_type": "client_credentials", "scope": options.get("scope") or None}
        login = HTTPBasicAuth(options["clientId"].encode(), options["clientSecret"].encode())
        try:
            answer = requests.post(
                self._url, form, auth=login, timeout=_TIMEOUT_SECONDS, allow_redirects=False
            )
        except requests.RequestException as error:
            raise ConnectionError(
                f"cannot reach kafka.token_url ({type(error).__name__}); correct it"
            ) from None
        if answer.status_code >= 500:
            raise ConnectionError(f"kafka.token_url answers with status {answer.status_code}")
        try:
            granted = answer.json()
            return str(granted["access_token"]), float(granted.get("expires_in", 0))
        except (ValueError, TypeError, KeyError):
            raise SettingsError(
                f"kafka.token_url gave no token (status {answer.status_code}); check it, "
                "kafka.username, kafka.password and kafka.scope"
            ) from None
