"""A mail server on loopback."""

import asyncio
import email
import email.policy
from contextlib import asynccontextmanager, suppress


class MailServer:
    """It has no mailbox called nobody."""

    def __init__(self, tls):
        self.tls, self.heard, self.mail, self.visits = tls, [], [], 0

    async def serve(self, reader, writer):
        writer.write(b"220 ready\r\n")
        with suppress(OSError):
            while (line := (await reader.readline()).decode().strip()) and line.upper() != "QUIT":
                self.heard.append(line)
                await self._answer(line, reader, writer)
            writer.write(b"221 bye\r\n")
        writer.close()
        self.visits += 1

    async def _answer(self, line, reader, writer):
        verb = line.split()[0].upper()
        if verb == "RCPT" and "nobody@" in line:
            writer.write(b"550 no such mailbox\r\n")
        elif verb == "EHLO" and self.tls:
            writer.write(b"250-hello\r\n250-STARTTLS\r\n250 AUTH PLAIN\r\n")
        elif verb == "STARTTLS":
            writer.write(b"220 go on\r\n")
            await writer.start_tls(self.tls)
        elif verb == "DATA":
            writer.write(b"354 go on\r\n")
            content = await reader.readuntil(b"\r\n.\r\n")
            self.mail.append(email.message_from_bytes(content, policy=email.policy.default))
            writer.write(b"250 ok\r\n")
        else:
            writer.write(b"235 welcome\r\n" if verb == "AUTH" else b"250 ok\r\n")

    def url(self, to="duty@example.org", login=""):
        scheme = "mailtos" if self.tls else "mailto"
        return f"{scheme}://{login}127.0.0.1:{self.port}?smtp=127.0.0.1&from=weirwatch@example.org&to={to}"


@asynccontextmanager
async def mail_server(tls=None):
    mail = MailServer(tls)
    async with await asyncio.start_server(mail.serve, "127.0.0.1", 0) as server:
        mail.port = server.sockets[0].getsockname()[1]
        yield mail
