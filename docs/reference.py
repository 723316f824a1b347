"""Write the reference as Markdown, from the docstrings of the public names and the commands' own help."""

import dataclasses
import enum
import inspect
import re

import typer
from numpydoc.docscrape import NumpyDocString

import distributed_kaczmarz as dk
from distributed_kaczmarz.cli.app import app

MODULES = {"dk": dk, "dk.methods": dk.methods, "dk.problems": dk.problems, "dk.analysis": dk.analysis}
LIST_SECTIONS = ["Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns"]
TEXT_SECTIONS = ["Notes", "References", "Examples"]


def python_names():
    """Return the page of all public names. An object with several names is described under the first."""
    entries = []
    first_names = {}
    for prefix, module in MODULES.items():
        entries.append(f"## `{prefix}`")
        if module is not dk:
            entries.append(paragraphs(inspect.getdoc(module).splitlines()))
        for name in sorted(module.__all__, key=str.casefold):
            thing = getattr(module, name)
            if inspect.ismodule(thing):
                continue
            full_name = f"{prefix}.{name}"
            first_name = first_names.setdefault(id(thing), full_name)
            if first_name != full_name:
                entries.append(entry(full_name, thing, f"The same as {{py:obj}}`{first_name}`."))
                continue
            entries.append(entry(full_name, thing, description(thing)))
            for member_name, member in members(thing).items():
                entries.append(entry(f"{full_name}.{member_name}", member, description(member)))
    return "\n" + "\n\n".join(entries) + "\n"


def has_plain_signature(thing):
    """Return whether users call it, which they do not with an enum or an exception."""
    if inspect.isclass(thing):
        return not issubclass(thing, enum.Enum | Exception)
    return callable(thing)


def members(thing):
    """Return a class's public methods and properties, by name. Its fields are in its own docstring."""
    if not inspect.isclass(thing) or not has_plain_signature(thing):
        return {}
    fields = set()
    if dataclasses.is_dataclass(thing):
        fields = {field.name for field in dataclasses.fields(thing)}
    public = {name: getattr(thing, name) for name in vars(thing) if name[0] != "_" and name not in fields}
    return {name: each for name, each in public.items() if inspect.isfunction(each) or type(each) is property}


def entry(name, thing, body):
    """Return Sphinx's directive for one name."""
    if inspect.isclass(thing):
        kind = "class"
    elif callable(thing):
        kind = "function"
    else:
        kind = "attribute"
    return f"````{{py:{kind}}} {name}{signature(thing)}\n\n{body}\n````"


def signature(thing):
    """Return the signature without annotations, as the docstring says what each parameter takes."""
    if not has_plain_signature(thing):
        return ""
    parameters = [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    return str(bare).replace("<factory>", "...")


def description(thing):
    """Return a NumPy-style docstring as Markdown."""
    sections = NumpyDocString(inspect.getdoc(thing) or "")
    parts = [paragraphs(sections["Summary"]), paragraphs(sections["Extended Summary"])]
    for title in LIST_SECTIONS:
        if sections[title]:
            parts += [f"**{title}**", "\n".join(map(list_item, sections[title]))]
    for title in TEXT_SECTIONS:
        if sections[title]:
            parts += [f"**{title}**", paragraphs(sections[title])]
    return "\n\n".join(parts)


def list_item(parameter):
    """Return one parameter, attribute, result or exception as an item of a list."""
    heading = []
    if parameter.name:
        heading.append(f"**{escape(parameter.name)}**")
    if parameter.type:
        heading.append(f"*{escape(parameter.type)}*")
    meaning = escape("\n  ".join(parameter.desc))
    return f"- {', '.join(heading)}: {meaning}"


def paragraphs(lines):
    """Return lines of a docstring as Markdown, with its examples and indented formulas as blocks of code."""
    converted = []
    for paragraph in "\n".join(lines).split("\n\n"):
        if paragraph.startswith(">>>"):
            converted.append(f"```pycon\n{paragraph}\n```")
        elif paragraph.startswith("    "):
            converted.append(f"```text\n{paragraph}\n```")
        else:
            converted.append(escape(paragraph))
    return "\n\n".join(converted)


def escape(text):
    """Escape what Markdown would take for markup outside backticks, as it is mathematics here."""
    pieces = re.split(r"(`[^`]*`)", text)
    pieces[::2] = [re.sub(r"[*<$\\]", r"\\\g<0>", piece) for piece in pieces[::2]]
    return "".join(pieces)


def commands():
    """Return the page of all commands, each with its `--help`."""
    text = ""
    for name, command in typer.main.get_command(app).commands.items():
        context = command.context_class(command, info_name=f"kaczmarz {name}", terminal_width=90)
        text += f"\n## kaczmarz {name}\n\n```text\n{command.get_help(context)}\n```\n"
    return text
