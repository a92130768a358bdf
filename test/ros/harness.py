"""Starts installed nodes as processes, and talks to them from the test's own node."""

import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import rclpy
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from ros.launch_files import LaunchFile
from std_srvs.srv import Trigger

from whisker_slam.io.messages import topics
from whisker_slam.nodes.messages import fill, message_class, profile

PATIENCE = 180.0  # s; only a failing test waits this long


class Process:
    """A node's process. `expected_to_end` keeps its exit from failing a wait."""

    def __init__(self, command, environment, log):
        self.name, self.expected_to_end, self._log = Path(command[0]).name, False, log
        with log.open("w") as output:
            self.popen = subprocess.Popen(
                command, env=environment, cwd=log.parent, stdout=output, stderr=subprocess.STDOUT
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait(self):
        """The exit code."""
        self.expected_to_end = True
        return self.popen.wait(PATIENCE)

    def freeze(self):
        """Suspend it, until it is sent SIGCONT."""
        self.popen.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.popen.pid, os.WSTOPPED)

    def stop(self, how=signal.SIGINT):
        self.popen.send_signal(how)
        return self.wait()


class Ros:
    """One test's ROS system, on a domain of its own and on loopback only."""

    def __init__(self, prefix, domain, folder):
        self.prefix, self.folder, self.processes = prefix, folder, []
        packages = next(prefix.glob("lib/python*/site-packages"))
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_HOME": str(folder / "ros_home"),
            "AMENT_PREFIX_PATH": f"{prefix}{os.pathsep}{sys.prefix}",
            "PYTHONPATH": str(packages),
            "PYTHONFAULTHANDLER": "1",
        }
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=domain)
        self.node = rclpy.create_node("test", context=self._context, enable_rosout=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._statuses, self._clients = {}, {}
        self.subscribe(topics.DIAGNOSTICS, self._on_diagnostics)

    def start(self, executable, *arguments, **parameters):
        """Start a node. Give dotted parameters as `**{"sim.world": ...}`."""
        rules = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
        program = self.prefix / "lib/whisker_slam" / executable
        log = self.folder / f"{len(self.processes)}_{executable}.log"
        command = [program, "--ros-args", *map(str, arguments), *rules]
        self.processes.append(Process(command, self.environment, log))
        return self.processes[-1]

    def launch(self, name, **arguments):
        """Start the nodes that a launch file declares. Returns them by executable."""
        nodes = LaunchFile(self.prefix, name, arguments).nodes
        assert all(node.package == "whisker_slam" for node in nodes)
        return {n.executable: self.start(n.executable, *n.arguments[1:]) for n in nodes}

    def subscribe(self, topic, callback):
        self.node.create_subscription(
            message_class(topic.type), topic.name, callback, profile(topic)
        )

    def collect(self, topic):
        """A list that grows with the topic's messages while the test waits."""
        messages = []
        self.subscribe(topic, messages.append)
        return messages

    def sender(self, topic, listeners=1):
        """A function that publishes the codec's fields, once that many nodes listen."""
        kind = message_class(topic.type)
        publisher = self.node.create_publisher(kind, topic.name, profile(topic))
        self.wait(lambda: publisher.get_subscription_count() >= listeners, f"{topic.name} is heard")
        return lambda fields: publisher.publish(fill(kind(), fields))

    def wait(self, condition, what="", pause=0.05):
        """Spin until `condition()` is true, and return it. Fails at once if a node dies."""
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            for process in self.processes:
                dead = not process.expected_to_end and process.popen.poll() is not None
                assert not dead, f"{process.name} ended:\n{process.output}"
            assert time.monotonic() < deadline, f"gave up waiting: {what}\n{self._statuses}"
            self._executor.spin_once(timeout_sec=pause)
        return result

    def request(self, kind, name, request=None):
        """Call a service without waiting. Returns the future."""
        if (client := self._clients.get(name)) is None:
            client = self._clients[name] = self.node.create_client(kind, name)
            self.wait(client.service_is_ready, f"{name} is offered")
            # Nothing says when the server has discovered us in turn, and until then DDS drops
            # its answer.
            time.sleep(0.3)
        self.wait(client.service_is_ready, f"{name} is offered")
        return client.call_async(request or kind.Request())

    def call(self, name, kind=Trigger, request=None):
        """A service's response."""
        future = self.request(kind, name, request)
        self.wait(future.done, f"{name} answers")
        return future.result()

    def set(self, node, name, value):
        """The result of setting a parameter."""
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call(f"{node}/set_parameters", SetParameters, request).results[0]

    def status(self, node):
        """A node's latest diagnostics: its values, with `level` and `message`. Empty at first."""
        return self._statuses.get(node, {})

    def wait_for_status(self, node, key, wanted):
        """Wait until a value equals `wanted`, or satisfies it if it is a function."""
        test = wanted if callable(wanted) else lambda value: value == wanted
        self.wait(
            lambda: key in self.status(node) and test(self.status(node)[key]), f"{node}: {key}"
        )
        return self.status(node)

    def _on_diagnostics(self, message):
        for status in message.status:
            values = {v.key: int(v.value) if v.value.isdigit() else v.value for v in status.values}
            self._statuses[status.name] = values | {
                "level": ord(status.level),
                "message": status.message,
            }

    def close(self):
        for process in self.processes:
            process.popen.send_signal(signal.SIGINT)
        for process in self.processes:
            try:
                process.popen.wait(30)
            except subprocess.TimeoutExpired:
                process.popen.send_signal(signal.SIGABRT)  # which prints each thread's stack
                process.popen.send_signal(signal.SIGCONT)
                process.popen.wait()
                warnings.warn(f"{process.name} ignored Ctrl-C:\n{process.output}", stacklevel=1)
            print(f"--- {process.name}\n{process.output}")  # pytest shows it on a failure
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
        assert not [p.name for p in self.processes if "Traceback" in p.output]
