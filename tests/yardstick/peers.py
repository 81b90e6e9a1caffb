"""The brokers that KeelMQ is compared with, each started on loopback."""

import json
import os
import secrets
import socket
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

from broker import QUEUE, Broker, Result
from machine import HOST, build, free_ports, listening, output


class RabbitMQ(Broker):
    BIN = "/usr/lib/rabbitmq/bin"
    user = password = "guest"

    def __init__(self, args: Namespace, tmp: Path) -> None:
        super().__init__(args, tmp)
        self.kind, self.protocol = args.peer.split("-")[1], args.protocol
        self.address = f"/amq/queue/{QUEUE}" if self.protocol == "amqp10" else QUEUE
        self.version = output("dpkg-query", "-Wf", "${Version}", "rabbitmq-server")
        self.names = [f"node{i}@localhost" for i in range(self.nodes)]
        if self.protocol != "amqp091":
            build(tmp, "amqp091")  # declares the queue

    def start(self) -> None:
        epmd, *ports = free_ports(1 + 2 * self.nodes)
        local = ("-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} "
                 "-syslog protocol {rfc3164,udp,[{ip,{127,0,0,1}}]}")  # its socket opens briefly at boot
        self.env = dict(os.environ, HOME=str(self.tmp), LANG="C.UTF-8", ERL_EPMD_PORT=str(epmd),
                        ERL_EPMD_ADDRESS=HOST, ERL_AFLAGS=local, ERL_INETRC=str(self.tmp / "inetrc"))
        (self.tmp / "inetrc").write_text('{lookup, [file]}.\n{resolv_conf, ""}.\n')  # no DNS
        (self.tmp / ".erlang.cookie").write_text(secrets.token_hex(16))
        (self.tmp / ".erlang.cookie").chmod(0o400)
        (self.tmp / "plugins").write_text("[rabbitmq_amqp1_0].")
        self.spawn("epmd", ["epmd", "-port", str(epmd), "-address", HOST], self.env)
        self.wait_for("epmd", lambda: listening(epmd))
        for i, name in enumerate(self.names):
            home = self.tmp / f"node{i}"
            home.mkdir()
            config = f"listeners.tcp.1 = {HOST}:{ports[2 * i]}\n"
            if i:  # the others join the first
                config += "".join(f"cluster_formation.{line}\n" for line in [
                    "peer_discovery_backend = classic_config", f"classic_config.nodes.1 = {self.names[0]}",
                    f"classic_config.nodes.2 = {name}"])
            (home / "rabbitmq.conf").write_text(config)
            settings = dict(NODENAME=name, DIST_PORT=ports[2 * i + 1], CONFIG_FILE=home / "rabbitmq.conf",
                            MNESIA_BASE=home, LOG_BASE=home, LOGS="-", ENABLED_PLUGINS_FILE=self.tmp / "plugins",
                            SERVER_ADDITIONAL_ERL_ARGS="-noinput",
                            ALLOW_INPUT=1)  # makes the script exec the VM, so its pid is the node's
            env = self.env | {f"RABBITMQ_{k}": str(v) for k, v in settings.items()}
            self.pids.append(self.spawn(f"node{i}", [f"{self.BIN}/rabbitmq-server"], env))
            self.endpoints.append((HOST, ports[2 * i]))
            self.wait_for(name, partial(listening, ports[2 * i]))  # joining all at once can crash a node
        self.wait_for("the queue", lambda: self.load(0, f"-d {self.kind}", 1, None, "amqp091", QUEUE)["ok"])

    def leader(self) -> int:
        if self.nodes == 1:
            return 0
        queue, = json.loads(output(f"{self.BIN}/rabbitmqctl", "-n", self.names[0], "list_queues", "leader",
                                   "online", "--formatter", "json", env=self.env))
        if sorted(queue["online"]) != self.names:
            sys.exit(f"the queue is not on every node: {queue}")
        return self.names.index(queue["leader"])


class Nats(Broker):
    protocol = "nats"

    def __init__(self, args: Namespace, tmp: Path) -> None:
        super().__init__(args, tmp)
        self.version = output(args.nats_server, "-v").split()[-1].lstrip("v")

    def api(self, subject: str, request: Result | None = None) -> Result | None:
        """One JetStream API call; None if it failed or went unanswered."""
        body = json.dumps(request) if request else ""
        inbox = f"_INBOX.{secrets.token_hex(8)}"
        try:
            with socket.create_connection(self.endpoints[0], timeout=0.5) as s, s.makefile("rb") as lines:
                lines.readline()
                s.sendall(f'CONNECT {{"verbose":false}}\r\nSUB {inbox} 1\r\n'
                          f"PUB $JS.API.{subject} {inbox} {len(body)}\r\n{body}\r\n".encode())
                for line in lines:
                    if line.startswith(b"MSG"):
                        answer: Result = json.loads(lines.read(int(line.split()[-1])))
                        return None if "error" in answer else answer
        except OSError:
            pass
        return None

    def start(self) -> None:
        ports = free_ports(2 * self.nodes)
        routes = ", ".join(f'"nats://{HOST}:{p}"' for p in ports[1::2])
        sync = ", sync_interval: always" if self.args.peer == "nats-sync" else ""
        for i in range(self.nodes):
            config = (f'server_name: "{i}"\nlisten: "{HOST}:{ports[2 * i]}"\n'
                      f'jetstream {{ store_dir: "{self.tmp}/node{i}"{sync} }}\n')
            if self.nodes > 1:
                config += f'cluster {{ name: yardstick, listen: "{HOST}:{ports[2 * i + 1]}", routes: [{routes}] }}\n'
            (self.tmp / f"node{i}.conf").write_text(config)
            self.pids.append(self.spawn(f"node{i}", [self.args.nats_server, "-c", f"node{i}.conf"]))
            self.endpoints.append((HOST, ports[2 * i]))
        stream = dict(name=QUEUE, subjects=[QUEUE], retention="workqueue", storage="file", num_replicas=self.nodes)
        # ack_wait only decides how soon a delivery lost with the leader comes again.
        consumer = dict(durable_name=QUEUE, ack_policy="explicit", max_ack_pending=2048, ack_wait=10 * 10**9)
        self.wait_for("the stream", lambda: self.api(f"STREAM.CREATE.{QUEUE}", stream))
        self.wait_for("the consumer", lambda: self.api(f"CONSUMER.DURABLE.CREATE.{QUEUE}.{QUEUE}",
                                                       dict(stream_name=QUEUE, config=consumer)))

    def leader(self) -> int:
        if self.nodes == 1:
            return 0
        return int(self.wait_for("a leader", lambda: self.info().get("cluster", {}).get("leader")))

    def info(self) -> Result:
        return self.api(f"STREAM.INFO.{QUEUE}") or {}

    def settle(self) -> None:
        self.wait_for("an empty stream", lambda: self.info().get("state", {}).get("messages") == 0)


class ActiveMQ(Broker):
    HOME = "/usr/share/activemq"
    protocol, address = "stomp", f"/queue/{QUEUE}"

    def start(self) -> None:
        self.version = output("dpkg-query", "-Wf", "${Version}", "activemq")
        port, = free_ports(1)
        dispatch = str(self.args.peer != "activemq-sync").lower()
        (self.tmp / "activemq.xml").write_text(f"""
<beans xmlns="http://www.springframework.org/schema/beans" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
  xsi:schemaLocation="http://www.springframework.org/schema/beans
    http://www.springframework.org/schema/beans/spring-beans-2.0.xsd
    http://activemq.apache.org/schema/core http://activemq.apache.org/schema/core/activemq-core.xsd">
  <broker xmlns="http://activemq.apache.org/schema/core" useJmx="false" dataDirectory="{self.tmp}/data">
    <persistenceAdapter>
      <kahaDB directory="{self.tmp}/data/kahadb" concurrentStoreAndDispatchQueues="{dispatch}"/>
    </persistenceAdapter>
    <transportConnectors>
      <transportConnector uri="stomp://{HOST}:{port}?transport.tcpNoDelay=true"/>
    </transportConnectors>
  </broker>
</beans>""".strip())
        self.pids.append(self.spawn("node0", [
            "java", "-Xms512M", "-Xmx512M", f"-Dactivemq.home={self.HOME}", f"-Dactivemq.base={self.tmp}",
            f"-Dactivemq.conf={self.tmp}", f"-Dactivemq.data={self.tmp}/data", "-jar", f"{self.HOME}/bin/activemq.jar",
            "start", f"xbean:file:{self.tmp}/activemq.xml?validate=false"]))  # so no schema is looked up
        self.endpoints.append((HOST, port))
        self.wait_for("the broker", lambda: listening(port))
