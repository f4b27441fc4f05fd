"""Finds ONVIF devices by WS-Discovery, on one network interface and no other."""

import socket
import time
import uuid
from collections.abc import Iterator
from ipaddress import IPv4Address
from xml.etree import ElementTree

import ifaddr

from freshframe_inference.protocol import BadInput, Fault
from freshframe_inference.protocol.address import Address

LISTENING_SECONDS = 3
"""The probe is sent again each second, since datagrams get lost."""
_GROUP = ("239.255.255.250", 3702)
_PROBE = """<?xml version="1.0" encoding="UTF-8"?>
<s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope"
 xmlns:a="http://schemas.xmlsoap.org/ws/2004/08/addressing"
 xmlns:d="http://schemas.xmlsoap.org/ws/2005/04/discovery"
 xmlns:dn="http://www.onvif.org/ver10/network/wsdl"><s:Header>
<a:Action>http://schemas.xmlsoap.org/ws/2005/04/discovery/Probe</a:Action>
<a:MessageID>{id}</a:MessageID>
<a:To>urn:schemas-xmlsoap-org:ws:2005:04:discovery</a:To>
</s:Header><s:Body>
<d:Probe><d:Types>dn:NetworkVideoTransmitter</d:Types></d:Probe>
</s:Body></s:Envelope>"""


def find_devices(interface: str) -> list[Address]:
    """The device service of each camera that answers, in the order of their addresses."""
    own, probe_id = _address_of(interface), uuid.uuid4().urn
    found: dict[tuple[IPv4Address, int], Address] = {}
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        try:
            udp.bind((own, 0))
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(own))
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 1)
            for _ in range(LISTENING_SECONDS):
                udp.sendto(_PROBE.format(id=probe_id).encode(), _GROUP)
                for datagram, sender in _received(udp, seconds=1):
                    if device := device_in(datagram, sender, probe_id):
                        found[IPv4Address(sender), device.endpoint[1]] = device
        except OSError as error:
            raise Fault("Unreachable", f"cannot send on {interface}: {error.strerror}") from None
    return [found[key] for key in sorted(found)]


def device_in(datagram: bytes, sender: str, probe_id: str) -> Address | None:
    """The service that a reply names, always on its sender: a reply cannot lead us elsewhere."""
    try:
        reply = ElementTree.fromstring(datagram.strip(b"\0 \r\n"))
    except (ElementTree.ParseError, ValueError, LookupError):
        return None
    if reply.findtext(".//{*}RelatesTo", "").strip() != probe_id:
        return None
    told = []
    for url in reply.findtext(".//{*}ProbeMatch/{*}XAddrs", "").split():
        try:
            told.append(Address.parse(url))
        except BadInput:
            continue
    web = [at for at in told if at.scheme in ("http", "https")]
    best = min(web, key=lambda at: (at.endpoint[0] != sender, at.tls), default=None)
    return best and Address.parse(f"{best.scheme}://{sender}:{best.endpoint[1]}{best.target}")


def _received(udp: socket.socket, seconds: float) -> Iterator[tuple[bytes, str]]:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        udp.settimeout(left)
        try:
            datagram, (sender, _) = udp.recvfrom(2**16)
        except TimeoutError:
            return
        yield datagram, sender


def _address_of(interface: str) -> str:
    addresses = {
        adapter.name: ip.ip
        for adapter in ifaddr.get_adapters()
        for ip in reversed(adapter.ips)
        if isinstance(ip.ip, str)
    }
    if interface not in addresses:
        choices = ", ".join(sorted(addresses))
        message = f"no interface {interface} has an IPv4 address; these do: {choices}"
        raise BadInput("BadArgument", message)
    return addresses[interface]
