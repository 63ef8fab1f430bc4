"""Asks a Schema Registry over its REST API, and waits while it gives no usable answer."""

import base64
import contextlib
import logging
import re
import ssl
import time
from http.client import HTTPException, HTTPMessage
from typing import IO, Annotated, Any, NamedTuple
from urllib.error import HTTPError, URLError
from urllib.parse import quote, urlsplit
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

import msgspec
from msgspec.structs import replace

from ...settings import Registry
from ..limits import MAX_MESSAGE_BYTES
from .errors import RegistryError, SchemaError

TIMEOUT_S = 10.0
FIRST_PAUSE_S = 0.25
LONGEST_PAUSE_S = 10.0
# How long a registry that is otherwise well may fail on one schema. Checkpoints outlast it.
GRACE_S = 120.0
_UNUSED_ID = "/schemas/ids/2147483647"
_MAX_FAILING = 1000
_CONTEXT = re.compile(r":\.[^:]*:")

_log = logging.getLogger(__name__)


class SchemaReference(msgspec.Struct, frozen=True):
    """Where the schema is that another one imports as ``name``."""

    name: Annotated[str, msgspec.Meta(min_length=1)]
    subject: Annotated[str, msgspec.Meta(min_length=1, max_length=1000)]
    version: int


class RegisteredSchema(msgspec.Struct, frozen=True, rename="camel"):
    """A schema as the registry gives it."""

    schema: str
    schema_type: str | None = None
    references: list[SchemaReference] | None = None
    subject: str | None = None

    def imports(self) -> list[SchemaReference]:
        """Its references. One that names no context lies in the schema's own."""
        context = match[0] if (match := _CONTEXT.match(self.subject or "")) else ""
        return [
            each if _CONTEXT.match(each.subject) else replace(each, subject=context + each.subject)
            for each in self.references or ()
        ]

    @property
    def format(self) -> str:
        """Its type, as ``input.format`` names it."""
        return (self.schema_type or "avro").lower()


class _Response(NamedTuple):
    status: int
    body: Any

    @property
    def code(self) -> int | None:
        """The registry's own error code. A proxy's answer has none."""
        code = self.body.get("error_code") if isinstance(self.body, dict) else None
        return code if type(code) is int else None

    @property
    def says_absent(self) -> bool:
        """Whether it is sure that there is no such schema. A wrong path gets a plain 404."""
        return self.status in (404, 422) and (self.code or 0) // 100 == self.status

    @property
    def has_schema(self) -> bool:
        return self.status == 200 and isinstance(self.body, dict) and "schema" in self.body

    def __str__(self) -> str:
        # Its text is left out, as it may repeat the request's login.
        return f"HTTP {self.status}" + (f", error {self.code}" if self.code else "")


class RegistryClient:
    """Fetches schemas. One that the registry lacks raises ``SchemaError``."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._url = registry.url.rstrip("/")
        self._timeout = min(TIMEOUT_S, registry.patience_s or TIMEOUT_S)
        trust = None
        if urlsplit(self._url).scheme == "https":
            trust = ssl.create_default_context(cadata=registry.authority or None)
        self._opener = build_opener(HTTPSHandler(context=trust), _SameOrigin())
        self._failing_since: dict[str, float] = {}
        self._lasting_refusals: set[str] = set()

    def by_id(
        self, schema_id: int, subject: str | None, serialized: bool = False
    ) -> RegisteredSchema:
        """The schema with this id. ``serialized`` asks for Protobuf as a descriptor, not text.

        Each context has ids of its own, and the subject tells the registry which is meant.
        """
        path = f"/schemas/ids/{schema_id}"
        if subject:
            # A producer may name its subjects otherwise, and some registries then find nothing.
            with contextlib.suppress(SchemaError):
                query = f"?subject={quote(subject, safe='')}" + "&format=serialized" * serialized
                return self._fetch(path + query, serialized)
        return self._fetch(path + "?format=serialized" * serialized, serialized)

    def by_reference(self, reference: SchemaReference, serialized: bool) -> RegisteredSchema:
        """A schema that another one imports. Old records need it even if it has been deleted."""
        subject = quote(reference.subject, safe="")
        path = f"/subjects/{subject}/versions/{reference.version}?deleted=true"
        return self._fetch(path + "&format=serialized" * serialized, serialized)

    def check(self) -> None:
        """Raise ``RegistryError`` unless a registry answers and accepts the login."""
        answer = self._get(_UNUSED_ID)
        if answer.says_absent or answer.has_schema:
            return
        # A user who may read only some subjects is not told which ids exist.
        if answer.status in (403, 404) and answer.code is not None:
            subjects = self._get("/subjects?limit=1")
            if subjects.status == 200 and isinstance(subjects.body, list):
                return
        raise self._explain(answer)

    def _fetch(self, path: str, optional: bool) -> RegisteredSchema:
        began, pause, waited = time.monotonic(), FIRST_PAUSE_S, False
        while True:
            try:
                schema = self._attempt(path, optional)
                break
            except RegistryError as error:
                patience, spent = self._registry.patience_s, time.monotonic() - began
                if patience is None:
                    _log.warning("Waiting for %s, for %.0f s so far: %s", path, spent, error)
                    waited = True
                elif spent >= patience:
                    raise
                time.sleep(pause if patience is None else min(pause, patience - spent))
                pause = min(2 * pause, LONGEST_PAUSE_S)
        if waited:
            _log.warning("The registry answers again, after %.0f s", time.monotonic() - began)
        return schema

    def _attempt(self, path: str, optional: bool) -> RegisteredSchema:
        # The time is put back only if the registry is still well, and still fails on this path.
        since = self._failing_since.pop(path, time.monotonic())
        answer = self._get(path)
        if answer.has_schema:
            try:
                return msgspec.convert(answer.body, RegisteredSchema)
            except msgspec.ValidationError as error:
                raise SchemaError(f"the registry's entry is malformed: {error}") from None
        if answer.says_absent or (optional and answer.status in (400, 500, 501)):
            raise SchemaError(f"the registry does not have it ({answer})")
        # One schema must not stop the job for ever, if the registry can answer for others.
        if answer.status in (400, 403, 404, 414, 422, 500) and answer.code is not None:
            self.check()
            if len(self._failing_since) >= _MAX_FAILING:
                del self._failing_since[next(iter(self._failing_since))]
            self._failing_since[path] = since
            if time.monotonic() - since >= GRACE_S or str(answer) in self._lasting_refusals:
                # If this is how it treats ids that it lacks, junk must not cost a wait for each.
                if answer.status != 500:
                    self._lasting_refusals.add(str(answer))
                raise SchemaError(f"the registry is well, but keeps refusing it ({answer})")
        raise self._explain(answer)

    def _get(self, path: str) -> _Response:
        accepted = "application/vnd.schemaregistry.v1+json, application/json"
        request = Request(self._url + path, headers={"Accept": accepted})
        if self._registry.username:
            login = f"{self._registry.username}:{self._registry.password}"
            token = base64.b64encode(login.encode(errors="surrogateescape")).decode()
            request.add_header("Authorization", f"Basic {token}")
        deadline = time.monotonic() + self._timeout
        try:
            try:
                response = self._opener.open(request, timeout=self._timeout)
            except HTTPError as refusal:
                response = refusal
            with response:
                body = bytearray()
                while len(body) <= MAX_MESSAGE_BYTES and (more := response.read1(1 << 16)):
                    body += more
                    if time.monotonic() > deadline:
                        raise TimeoutError("timed out")
        except (OSError, HTTPException, ValueError) as error:
            raise self._unreachable(error) from None
        if len(body) > MAX_MESSAGE_BYTES and body.startswith(b"{") and response.status == 200:
            raise SchemaError(f"it has more than {MAX_MESSAGE_BYTES} bytes")
        try:
            return _Response(response.status, msgspec.json.decode(body))
        except (ValueError, msgspec.DecodeError, RecursionError):
            return _Response(response.status, None)

    def _unreachable(self, error: Exception) -> RegistryError:
        reason = error.reason if isinstance(error, URLError) else error
        if isinstance(reason, ssl.SSLCertVerificationError):
            cause = "has a certificate that is not trusted for that name; check registry.ca_file"
        elif isinstance(reason, ssl.SSLError | HTTPException | ConnectionResetError):
            cause = (
                "breaks off the connection; check that it is up, that registry.url has the right "
                "port and http or https, and that it needs no client certificate"
            )
        else:
            why = str(getattr(reason, "strerror", None) or reason).lower()
            cause = f"cannot be reached ({why}); check that it is up, and registry.url"
        return RegistryError(f"the registry at {self._url} {cause}")

    def _explain(self, answer: _Response) -> RegistryError:
        if answer.status in (401, 403):
            verb = "refused the login" if self._registry.username else "wants a login"
            cure = "check registry.username, registry.password and their rights"
            cause = f"{verb} ({answer}); {cure}"
        elif answer.status in (408, 429) or answer.status >= 500:
            cause = f"is failing or overloaded ({answer}); see its log"
        elif 300 <= answer.status < 400:
            cause = f"redirects elsewhere ({answer}); set registry.url to where it leads"
        else:
            cause = (
                f"does not answer as a Schema Registry does ({answer}); check the port and the "
                "path in registry.url, which for Apicurio ends in /apis/ccompat/v7"
            )
        return RegistryError(f"the registry at {self._url} {cause}")


class _SameOrigin(HTTPRedirectHandler):
    """Follows a redirect only to the same scheme, host and port, since the login goes along."""

    def redirect_request(
        self, req: Request, fp: IO[bytes], code: int, msg: str, headers: HTTPMessage, newurl: str
    ) -> Request | None:
        if urlsplit(newurl)[:2] != urlsplit(req.full_url)[:2]:
            return None
        return super().redirect_request(req, fp, code, msg, headers, newurl)


def check_registry(registry: Registry) -> None:
    """Raise ``RegistryError`` unless a registry answers at once, and accepts the login."""
    try:
        RegistryClient(registry).check()
    except SchemaError as error:
        raise RegistryError(f"the answer from {registry.url} is no use: {error}") from None
