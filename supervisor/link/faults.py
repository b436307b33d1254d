"""What went wrong with a server or a tag, in words that say what to do about it."""

import os
import socket

from asyncua import ua

from supervisor.link.numbers import code_of

UNTRUSTED = "the server does not accept our certificate; add opcua.certificate to its trusted list"
SECURE_IT = "leave opcua.security out, and give certificate, private_key and server_certificate"
NO_GREETING = (
    "what listens there closed the connection, and may be no OPC UA server; check the port in opcua.endpoint"
)
_REMAKE = "make another with `weirwatch certificate`, and have the server trust that"
_LOGIN = "the server refused the login; check username and password_file, or user_certificate"
# Trying again at once cannot cure these, and could lock the account.
REFUSALS = {
    "BadCertificateUntrusted": UNTRUSTED,
    "BadCertificateInvalid": UNTRUSTED,
    "BadCertificateUriInvalid": f"the server finds the URI in our certificate wrong; {_REMAKE}",
    "BadCertificateUseNotAllowed": f"the server does not allow our certificate for a client; {_REMAKE}",
    "BadCertificateRevoked": f"the server has our certificate as revoked; {_REMAKE}",
    "BadCertificatePolicyCheckFailed": f"our certificate does not suit the security policy; {_REMAKE}",
    "BadCertificateChainIncomplete": "the server lacks our certificate's issuer; add it there",
    "BadCertificateRevocationUnknown": "the server lacks our issuer's revocation list; add it there",
    "BadSecurityPolicyRejected": "the server refuses this policy; set opcua.policy to one that it offers",
    "BadSecurityModeRejected": "the server refuses this mode; set opcua.security to one that it has enabled",
    "BadSecurityChecksFailed": UNTRUSTED,
    "BadCertificateTimeInvalid": "the server finds our certificate out of date; check it, and both clocks",
    "BadUserAccessDenied": _LOGIN + ", and that it trusts opcua.certificate",
    "BadIdentityTokenRejected": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadUserSignatureInvalid": _LOGIN,
}
_SERVER_REMEDIES = {
    "BadTcpEndpointUrlInvalid": "no such endpoint; give opcua.endpoint the path that the server shows",
    "BadTooManySessions": "the server has no room for another session; close a client, or raise its limit",
    "BadTcpServerTooBusy": "the server has no room for a connection; close a client, or raise its limit",
    "BadServerHalted": "the server has stopped; start it",
    "BadServiceUnsupported": "the server does not offer this service",
}
_UNPOLLED = (
    "the server has no value from the device yet; check its driver, and that it lets clients subscribe"
)
ARRAY = "the tag is an array; name one element, by ending the node with [0], [1] and so on"
STRUCTURE = "the tag is a structure; name one field, by ending the node with .FIELD"
EMPTY = "the tag is empty; check that the server fills it from the device"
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
    "BadIndexRangeNoData": "the tag's value has no such element or field; correct the node key",
    "BadWaitingForInitialData": _UNPOLLED,
    "UncertainInitialValue": _UNPOLLED,
    "BadOutOfService": "the tag or its device is switched off on the server; enable it",
    "BadConfigurationError": "the server cannot use the tag's address on its device; correct it there",
    "BadSecurityModeInsufficient": 'the server wants more security for this tag; use "sign_and_encrypt"',
}


class RefusedError(Exception):
    """One side does not trust the other, and somebody has to change a setting."""


class LinkError(Exception):
    """A request had no usable answer."""


def explain(error: Exception) -> str:
    if isinstance(error, ua.UaStatusCodeError):
        name = ua.StatusCode(error.code).name
        remedy = (REFUSALS | _SERVER_REMEDIES).get(name)
        return f"{remedy} ({name})" if remedy else f"the server answered {name}"
    if isinstance(error, TimeoutError):
        return "no answer within timeout_s"
    if isinstance(error, OSError) and error.errno:
        return (os.strerror(error.errno) if error.errno > 0 else str(error.strerror)).lower()
    return str(error) or type(error).__name__


def explain_connection(error: Exception) -> str:
    """For a person who is setting the link up."""
    if isinstance(error, socket.gaierror):
        return f"{explain(error)}; check the host's name in opcua.endpoint"
    if isinstance(error, TimeoutError):
        return f"{explain(error)}; check opcua.endpoint and any firewall, or raise timeout_s for a slow link"
    if isinstance(error, OSError):
        return f"{explain(error)}; check opcua.endpoint, that the server runs, and any firewall"
    return explain(error)


def is_refusal(error: Exception) -> bool:
    named = isinstance(error, ua.UaStatusCodeError) and ua.StatusCode(error.code).name in REFUSALS
    return named or isinstance(error, RefusedError)


def explain_status(status: ua.StatusCode) -> str:
    """A tag's status, with its remedy."""
    name = ua.StatusCode(code_of(status)).name
    return f"{name}: {_TAG_REMEDIES.get(name, 'check the device behind this tag')}"
