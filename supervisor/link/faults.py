"""What went wrong with a server or a tag, in words that say what to do about it."""

import os

from asyncua import ua

from supervisor.link.numbers import code_of

UNTRUSTED = "the server does not accept our certificate; add opcua.certificate to its trusted list"
_LOGIN = "the server refused the login; check username and password_file, or user_certificate"
# Trying again at once cannot cure these, and could lock the account.
REFUSALS = {
    "BadCertificateUntrusted": UNTRUSTED,
    "BadCertificateInvalid": UNTRUSTED,
    "BadCertificateUriInvalid": UNTRUSTED,
    "BadCertificateUseNotAllowed": UNTRUSTED,
    "BadCertificateRevoked": UNTRUSTED,
    "BadSecurityChecksFailed": UNTRUSTED,
    "BadCertificateTimeInvalid": "the server finds our certificate out of date; check it, and both clocks",
    "BadUserAccessDenied": _LOGIN + ", and that it trusts opcua.certificate",
    "BadIdentityTokenRejected": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadUserSignatureInvalid": _LOGIN,
}
_NO_WRITE = "make the tag writable for this login on the server"
_TAG_REMEDIES = {
    "BadNodeIdUnknown": "the server has no such tag; correct the node key",
    "BadNodeIdInvalid": "the server has no such tag; correct the node key",
    "BadAttributeIdInvalid": "this node is not a variable; correct the node key",
    "BadNotReadable": "make the tag readable for this login on the server",
    "BadNotWritable": _NO_WRITE,
    "BadWriteNotSupported": _NO_WRITE,
    "BadUserAccessDenied": "give this login access to the tag on the server",
    "BadOutOfRange": "check scale and offset, and the tag's range on the server",
    "GoodClamped": "the server took another value; keep the gate's limits within the tag's range",
    "GoodLocalOverride": "the value is forced; release it on the PLC",
    "BadTypeMismatch": "the tag must be a single number",
}


class RefusedError(Exception):
    """One side does not trust the other, and somebody has to change a setting."""


class LinkError(Exception):
    """A request had no usable answer."""


def explain(error: Exception) -> str:
    if isinstance(error, ua.UaStatusCodeError):
        name = ua.StatusCode(error.code).name
        return f"{REFUSALS[name]} ({name})" if name in REFUSALS else f"the server answered {name}"
    if isinstance(error, TimeoutError):
        return "no answer within timeout_s"
    if isinstance(error, OSError) and error.errno:
        return (os.strerror(error.errno) if error.errno > 0 else str(error.strerror)).lower()
    return str(error) or type(error).__name__


def is_refusal(error: Exception) -> bool:
    named = isinstance(error, ua.UaStatusCodeError) and ua.StatusCode(error.code).name in REFUSALS
    return named or isinstance(error, RefusedError)


def explain_status(status: ua.StatusCode) -> str:
    """A tag's status, with its remedy."""
    name = ua.StatusCode(code_of(status)).name
    return f"{name}: {_TAG_REMEDIES.get(name, 'check the device behind this tag')}"
