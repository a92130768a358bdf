"""Reads the nodes out of an XML launch file, as `ros2 launch` would; `launch` has no wheel.

It knows only the tags and substitutions that this package uses, and refuses any other.
"""

import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

_MARK = "\0"  # stands for a substitution
_CONDITIONS = {"if", "unless"}
_ATTRIBUTES = {
    "arg": {"name", "default", "description"},
    "let": {"name", "value"},
    "group": {"scoped"},
    "include": {"file"},
    "push_ros_namespace": {"namespace"},
    "set_parameter": {"name", "value"},
    "set_parameters_from_file": {"filename"},
    "set_env": {"name", "value"},
    "executable": {"cmd", "output", "on_exit"},
    "node": {"pkg", "exec", "name", "args", "output", "on_exit", "respawn", "respawn_delay"},
}


@dataclass
class Declared:
    package: str
    executable: str
    arguments: list[str]


def _truth(text):
    return {"true": True, "1": True, "false": False, "0": False}[text.lower()]


class LaunchFile:
    """`nodes` are what the file starts, and `arguments` the descriptions of what it takes."""

    def __init__(self, prefix, name, given, run=None):
        """`run` gives the output of a `$(command)` from its words."""
        self._run = run
        self.nodes, self.arguments, self.commands, self.environment = [], {}, [], {}
        self._prefix, self._shared = Path(prefix), []
        self._variables = {key: str(value) for key, value in given.items()}
        self._read(self._prefix / "share/whisker_slam/launch" / f"{name}.launch.xml")
        assert given.keys() <= self.arguments.keys(), "an argument is not declared"

    def _read(self, path):
        for element in ElementTree.parse(path).getroot():
            self._visit(element)

    def _visit(self, element):
        assert element.attrib.keys() <= _ATTRIBUTES[element.tag] | _CONDITIONS, element.attrib
        if _truth(self._get(element, "if", "true")) and not _truth(
            self._get(element, "unless", "0")
        ):
            getattr(self, f"_{element.tag}")(element)

    def _arg(self, element):
        name = element.get("name")
        self.arguments.setdefault(name, element.attrib["description"])
        if name not in self._variables:
            assert "default" in element.attrib, f"{name} is required"
            self._variables[name] = self._get(element, "default")
        assert not len(element) or self._variables[name] in [c.get("value") for c in element]

    def _let(self, element):
        self._variables[element.get("name")] = self._get(element, "value")

    def _group(self, element):
        outer = self._variables, self._shared
        if _truth(element.get("scoped", "true")):
            self._variables, self._shared = dict(self._variables), list(self._shared)
        for child in element:
            self._visit(child)
        self._variables, self._shared = outer

    def _include(self, element):
        for argument in element:
            self._let(argument)
        self._read(self._get(element, "file"))

    def _push_ros_namespace(self, element):
        if namespace := self._get(element, "namespace"):
            self._shared += ["-r", f"__ns:=/{namespace.strip('/')}"]

    def _set_parameter(self, element):
        self._shared += self._rule(element)

    def _set_parameters_from_file(self, element):
        self._shared += ["--params-file", self._get(element, "filename")]

    def _set_env(self, element):
        self.environment[element.get("name")] = self._get(element, "value")

    def _executable(self, element):
        self.commands.append(self._words(element.attrib["cmd"]))

    def _rule(self, element):
        if element.tag == "remap":
            return ["-r", f"{self._get(element, 'from')}:={self._get(element, 'to')}"]
        if "from" in element.attrib:
            return ["--params-file", self._get(element, "from")]
        return ["-p", f"{self._get(element, 'name')}:={self._get(element, 'value')}"]

    def _node(self, element):
        arguments = [*self._words(element.get("args", "")), "--ros-args", *self._shared]
        if name := self._get(element, "name", ""):
            arguments += ["-r", f"__node:={name}"]
        arguments += [word for child in element for word in self._rule(child)]
        self.nodes.append(Declared(element.get("pkg"), self._get(element, "exec"), arguments))

    def _get(self, element, attribute, default=None):
        text = element.attrib[attribute] if default is None else element.get(attribute, default)
        return self._expand(text, "")[0]

    def _words(self, text):
        """Only literal text is split. A substitution stays in one word, even if it is empty."""
        results, masked = [], ""
        while "$(" in text:
            literal, _, text = text.partition("$(")
            result, text = self._call(text)
            results, masked = [*results, result], f"{masked}{literal}{_MARK}"
        found = iter(results)
        return [re.sub(_MARK, lambda _: next(found), word) for word in shlex.split(masked + text)]

    def _call(self, text):
        """The result of the substitution whose `$(` came just before `text`, and the rest."""
        words = []
        while not (text := text.lstrip()).startswith(")"):
            assert not text.startswith("''"), "launch does not read that as empty"
            quoted = text.startswith("'")
            word, text = self._expand(text[quoted:], "'" if quoted else " )")
            words, text = [*words, word], text[quoted:]
        return self._substitute(*words), text[1:]

    def _expand(self, text, stops):
        """The text up to one of the characters `stops`, with substitutions made, and the rest."""
        done = ""
        while text and text[0] not in stops:
            if text.startswith("$("):
                piece, text = self._call(text[2:])
            else:
                piece, text = text[0], text[1:]
            done += piece
        return done, text

    def _substitute(self, name, *words):
        match name, words:
            case "var", [variable]:
                return self._variables[variable]
            case "var", [variable, default]:
                return self._variables.get(variable, default)
            case "equals", [left, right]:
                return str(left.lower() == right.lower())
            case "and" | "or", [left, right]:
                return str({"and": all, "or": any}[name](map(_truth, (left, right)))).lower()
            case "not", [value]:
                return str(not _truth(value)).lower()
            case "find-pkg-prefix", ["whisker_slam"]:
                return str(self._prefix)
            case "find-pkg-share", ["whisker_slam"]:
                return str(self._prefix / "share/whisker_slam")
            case "file-content", [path]:
                return Path(path).read_text()
            case "env", [variable, default]:
                return os.environ.get(variable, default)
            case "command", [command, *_]:
                return self._run(shlex.split(command))
        raise AssertionError(f"unknown substitution {name} {words}")
