"""Writes the reference as Markdown, from the docstrings of the public names and the commands' own help."""

import dataclasses
import enum
import inspect
import re

import typer

import distributed_kaczmarz as dk
from distributed_kaczmarz.cli.app import app

MODULES = {"dk": dk, "dk.methods": dk.methods, "dk.problems": dk.problems, "dk.analysis": dk.analysis}


def python_names():
    text, seen = "", {}
    for prefix, module in MODULES.items():
        text += f"\n## `{prefix}`\n\n{'' if module is dk else prose(module)}\n"
        for name in sorted(module.__all__, key=str.casefold):
            thing, full = getattr(module, name), f"{prefix}.{name}"
            if inspect.ismodule(thing):
                continue
            first = seen.setdefault(id(thing), full)
            text += entry(full, thing, prose(thing) if first == full else f"The same as {{py:obj}}`{first}`.")
            for member in members(thing) if first == full else ():
                text += entry(f"{full}.{member}", getattr(thing, member), prose(getattr(thing, member)))
    return text


def members(thing):
    """A class's public methods and properties. Its fields are in its own docstring."""
    if not inspect.isclass(thing) or issubclass(thing, enum.Enum | Exception):
        return []
    fields = {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
    public = (name for name in vars(thing) if not name.startswith("_") and name not in fields)
    return [
        name for name in public if inspect.isfunction(each := getattr(thing, name)) or type(each) is property
    ]


def entry(name, thing, body):
    kind = "class" if inspect.isclass(thing) else "function" if callable(thing) else "attribute"
    return f"\n````{{py:{kind}}} {name}{signature(thing)}\n\n{body}\n````\n"


def signature(thing):
    """Without annotations, as the text says what each parameter takes."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, enum.Enum | Exception)):
        return ""
    listed = [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]
    text = str(inspect.Signature([each.replace(annotation=each.empty) for each in listed]))
    return text.replace("<factory>", "...")


def prose(thing):
    """A docstring as Markdown: its `name: meaning` lines become a list, and its examples blocks of code."""
    paragraphs = []
    for paragraph in (inspect.getdoc(thing) or "").split("\n\n"):
        if paragraph.startswith((">>>", "    ")):
            paragraphs.append(f"```{'pycon' if paragraph[0] == '>' else 'text'}\n{paragraph}\n```")
            continue
        paragraph = escaped(paragraph)
        if re.match(r"\w+(, \w+)*: ", paragraph):
            paragraph = re.sub(r"^(\w+(?:, \w+)*): ", r"- **\1**: ", paragraph, flags=re.M)
        paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)


def escaped(text):
    """Outside backticks, what Markdown would take for markup is mathematics here."""
    return re.sub(r"`[^`]*`|[*<$\\]", lambda found: found[0] if found[0][0] == "`" else "\\" + found[0], text)


def commands():
    group, text = typer.main.get_command(app), ""
    for name, command in group.commands.items():
        context = command.context_class(command, info_name=f"kaczmarz {name}", terminal_width=90)
        text += f"\n## kaczmarz {name}\n\n```text\n{command.get_help(context)}\n```\n"
    return text
