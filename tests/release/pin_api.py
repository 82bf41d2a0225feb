#!/usr/bin/env python3
"""Prints a Rust file that compiles only as long as the libraries keep the public interface of a checkout.

    tests/release/pin_api.py CHECKOUT > tests/release/recorded/api.rs

It reads rustdoc's JSON, hidden items included, and writes one anonymous constant for each promise: a path, a
signature, a field's type, a variant, a trait implementation, or the freedom to build or match a type exhaustively.
`scripts/record-release` runs it.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

# A node of rustdoc's JSON, whose schema is the `rustdoc-types` crate.
Node = dict[str, Any]

FORMAT_VERSION = 57
# Each library, and the short name that the generated file gives it.
LIBRARIES = {"bluelight_bindings": "bindings", "bluelight_fastpath": "fastpath", "bluelight_control": "control"}
# Traits that a user cannot name in a bound, or that change with any private field and matter to nobody.
UNPINNED_TRAITS = {
    "Drop", "Freeze", "RefUnwindSafe", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin", "UnwindSafe",
}
PRELUDE = {
    "Box", "Clone", "Copy", "Default", "Eq", "Fn", "FnMut", "FnOnce", "From", "Into", "IntoIterator", "Iterator",
    "Option", "Ord", "PartialEq", "PartialOrd", "Send", "Sized", "String", "Sync", "Unpin", "Vec",
}
HEADER = """\
//! The public Rust interface of the last release. If this does not compile, a change has broken that interface.
//!
//! Written by `scripts/record-release`. Do not edit it: keep the old item, in the library's `compat` module.
#![cfg_attr(rustfmt, rustfmt::skip)]
#![allow(clippy::all, dead_code, deprecated, irrefutable_let_patterns, unsafe_code, unused)]

use std::marker::PhantomData;

use {bluelight_bindings as bindings, bluelight_control as control, bluelight_fastpath as fastpath};"""


def variant_of(node: Node | str) -> tuple[str, Any]:
    """The name and the content of a Rust enum's value, as serde writes it."""
    if isinstance(node, str):
        return node, None
    return next(iter(node.items()))


def in_angle_brackets(parts: list[str]) -> str:
    return f"<{', '.join(parts)}>" if parts else ""


class Library:
    """One library's rustdoc JSON."""

    def __init__(self, file: Path) -> None:
        self.document: Node = json.loads(file.read_text())
        if self.document["format_version"] != FORMAT_VERSION:
            sys.exit(f"{file} has format {self.document['format_version']}, and this script knows {FORMAT_VERSION}")
        self.root = self.item(self.document["root"])

    def item(self, item_id: int) -> Node:
        item: Node = self.document["index"][str(item_id)]
        return item

    def definition(self, item_id: int) -> tuple[str, ...]:
        """The path at which an item is defined, which may lead through private modules."""
        return tuple(self.document["paths"][str(item_id)]["path"])

    def public_items(self) -> dict[str, Node]:
        """Every public path, with the item that it names."""
        return dict(sorted(self.walk(self.root, LIBRARIES[self.root["name"]]), key=lambda entry: entry[0]))

    def walk(self, module: Node, prefix: str) -> Iterator[tuple[str, Node]]:
        for name, item in self.members(module).items():
            yield f"{prefix}::{name}", item
            if "module" in item["inner"]:
                yield from self.walk(item, f"{prefix}::{name}")

    def members(self, module: Node) -> dict[str, Node]:
        """A module's public names. One that it defines or re-exports by name shadows one from a glob."""
        by_name: dict[str, Node] = {}
        from_globs: dict[str, Node] = {}
        for item in map(self.item, module["inner"]["module"]["items"]):
            reexport = item["inner"].get("use")
            if not reexport:
                by_name[item["name"]] = item
            elif reexport["is_glob"]:
                from_globs |= self.members(self.item(reexport["id"]))
            else:
                # Another crate's item is not in the index, so only its path is pinned.
                by_name[reexport["name"]] = self.document["index"].get(str(reexport["id"]), item)
        return from_globs | by_name


@dataclass(frozen=True)
class Syntax:
    """Writes types, bounds and generics as source text that is valid outside their library."""

    library: Library
    # The shortest public path of each definition in any of the libraries.
    public_paths: dict[tuple[str, ...], str]
    self_type: str = "Self"
    elided_lifetime: str = "'_"

    def path(self, node: Node, bindings: tuple[str, ...] = ()) -> str:
        definition = self.library.definition(node["id"])
        crate, name = definition[0], definition[-1]
        if crate in LIBRARIES:
            path = self.public_paths[definition]
        elif crate not in ("core", "alloc", "std"):
            path = f"{crate.removesuffix('_core')}::{name}"
        elif name in PRELUDE or definition[1] == "result":
            path = name
        else:
            path = f"std::{definition[1]}::{name}"
        return path + self.arguments(node["args"], bindings)

    def arguments(self, node: Node | None, bindings: tuple[str, ...]) -> str:
        if node is None:
            return in_angle_brackets(list(bindings))
        kind, content = variant_of(node)
        if kind == "parenthesized":
            return f"({', '.join(map(self.type, content['inputs']))}){self.returns(content['output'])}"
        parts = [self.argument(argument) for argument in content["args"]]
        for constraint in content["constraints"]:
            parts.append(f"{constraint['name']} = {self.type(constraint['binding']['equality']['type'])}")
        return in_angle_brackets([*parts, *bindings])

    def argument(self, node: Node) -> str:
        kind, content = variant_of(node)
        if kind == "lifetime":
            return self.lifetime(content)
        if kind == "const":
            return self.constant(content["expr"])
        return self.type(content)

    def constant(self, expression: str) -> str:
        """rustdoc gives a constant as its source text, so a public constant's name has to be looked up."""
        paths = [path for definition, path in self.public_paths.items() if definition[-1] == expression]
        return f"{{ {paths[0]} }}" if paths else expression

    def lifetime(self, name: str | None) -> str:
        return self.elided_lifetime if name is None or name == "'_" else name

    def returns(self, node: Node | None) -> str:
        return f" -> {self.type(node)}" if node else ""

    def type(self, node: Node) -> str:
        kind, content = variant_of(node)
        match kind:
            case "resolved_path":
                return self.path(content)
            case "generic":
                return self.self_type if content == "Self" else str(content)
            case "primitive":
                return "!" if content == "never" else str(content)
            case "tuple":
                return f"({', '.join(map(self.type, content))}{',' if len(content) == 1 else ''})"
            case "slice":
                return f"[{self.type(content)}]"
            case "array":
                return f"[{self.type(content['type'])}; {self.constant(content['len'])}]"
            case "borrowed_ref":
                lifetime = f"{self.lifetime(content['lifetime'])} ".removeprefix("'_ ")
                return f"&{lifetime}{'mut ' if content['is_mutable'] else ''}{self.type(content['type'])}"
            case "raw_pointer":
                return f"*{'mut' if content['is_mutable'] else 'const'} {self.type(content['type'])}"
            case "impl_trait":
                return f"impl {self.bounds(content)}"
            case "dyn_trait":
                parts = [self.path(bound["trait"]) for bound in content["traits"]]
                if content["lifetime"]:
                    parts.append(content["lifetime"])
                return f"dyn {parts[0]}" if len(parts) == 1 else f"(dyn {' + '.join(parts)})"
            case "function_pointer":
                inputs = ", ".join(self.type(input_type) for _, input_type in content["sig"]["inputs"])
                return f"fn({inputs}){self.returns(content['sig']['output'])}"
            case "qualified_path":
                return f"<{self.type(content['self_type'])} as {self.path(content['trait'])}>::{content['name']}"
        raise NotImplementedError(f"a type of the kind {kind}")

    def bounds(self, nodes: list[Node]) -> str:
        parts = []
        for kind, content in map(variant_of, nodes):
            if kind == "trait_bound":
                parts.append(("?" if content["modifier"] == "maybe" else "") + self.path(content["trait"]))
            elif kind == "outlives":
                parts.append(content)
        return " + ".join(parts)

    def parameters(self, generics: Node) -> list[str]:
        """The generic parameters with their bounds. Those that stand for an `impl Trait` argument are left out."""
        parts = []
        for parameter in generics["params"]:
            name = parameter["name"]
            kind, content = variant_of(parameter["kind"])
            if kind == "const":
                parts.append(f"const {name}: {self.type(content['type'])}")
            elif kind == "lifetime":
                parts.append(name)
            elif not content["is_synthetic"]:
                parts.append(f"{name}: {self.bounds(content['bounds'])}".removesuffix(": "))
        return parts

    def declare(self, *all_generics: Node) -> "Declaration":
        parameters = [part for generics in all_generics for part in self.parameters(generics)]
        parameters.sort(key=lambda part: not part.startswith("'"))
        predicates = []
        for generics in all_generics:
            for predicate in generics["where_predicates"]:
                bound = predicate["bound_predicate"]
                predicates.append(f"{self.type(bound['type'])}: {self.bounds(bound['bounds'])}")
        return Declaration(parameters, predicates)


@dataclass(frozen=True)
class Declaration:
    """The generic parameters and the `where` clause that a pin needs."""

    parameters: list[str]
    predicates: list[str]

    def where_clause(self) -> str:
        return f" where {', '.join(self.predicates)}" if self.predicates else ""

    def function(self, signature: str, body: str, qualifier: str = "") -> str:
        head = f"{qualifier}fn pin{in_angle_brackets(self.parameters)}{signature}{self.where_clause()}"
        return f"const _: () = {{ {head} {{ {body} }} }};"


NO_GENERICS: Node = {"params": [], "where_predicates": []}


def applied(path: str, generics: Node) -> str:
    """A generic item with its own parameters as arguments."""
    return path + in_angle_brackets([parameter["name"] for parameter in generics["params"]])


def is_non_exhaustive(item: Node) -> bool:
    return "non_exhaustive" in item["attrs"]


def pin_function(syntax: Syntax, path: str, function: Node, outer: Declaration) -> Iterator[str]:
    """A function pointer pins a signature exactly. A generic or `const` function is pinned by a call."""
    inputs = function["sig"]["inputs"]
    input_types = [syntax.type(input_type) for _, input_type in inputs]
    output = syntax.returns(function["sig"]["output"])
    lifetimes = []
    # What a method returns borrows from `self`, which has to be spelt out where there is no `self`.
    if inputs and inputs[0][0] == "self" and "borrowed_ref" in inputs[0][1]:
        borrowing = replace(syntax, elided_lifetime="'this")
        if borrowing.returns(function["sig"]["output"]) != output:
            input_types[0] = borrowing.type(inputs[0][1])
            output = borrowing.returns(function["sig"]["output"])
            lifetimes = ["'this"]

    own = syntax.declare(function["generics"])
    has_parameters = bool(outer.parameters or function["generics"]["params"]) or "'_" in syntax.self_type
    is_generic = has_parameters or "impl " in output
    unsafe = "unsafe " if function["header"]["is_unsafe"] else ""
    if not is_generic:
        binder = "for<'this> " if lifetimes else ""
        yield f"const _: {binder}{unsafe}fn({', '.join(input_types)}){output} = {path};"
    if is_generic or function["header"]["is_const"]:
        parameters = sorted(lifetimes + outer.parameters + own.parameters, key=lambda part: not part.startswith("'"))
        declaration = Declaration(parameters, outer.predicates + own.predicates)
        names = [f"a{index}" for index in range(len(inputs))]
        arguments = ", ".join(f"{name}: {input_type}" for name, input_type in zip(names, input_types))
        qualifier = ("const " if function["header"]["is_const"] else "") + unsafe
        yield declaration.function(f"({arguments}){output}", f"{path}({', '.join(names)})", qualifier)


def pin_impls(syntax: Syntax, definition: Node) -> Iterator[str]:
    """A type's public methods and constants, and the traits that it implements."""
    plain_traits: dict[str, list[str]] = {}
    for impl_id in definition["impls"]:
        impl = syntax.library.item(impl_id)["inner"]["impl"]
        if impl["blanket_impl"] or impl["is_negative"]:
            continue
        self_type = syntax.type(impl["for"])
        inside = replace(syntax, self_type=self_type)
        declaration = inside.declare(impl["generics"])
        if impl["is_synthetic"]:
            # rustdoc leaves the type's own bounds out of the implementations of auto traits.
            declaration = replace(declaration, parameters=inside.parameters(definition["generics"]))
        members = [syntax.library.item(item_id) for item_id in impl["items"]]
        if impl["trait"] is None:
            yield from pin_members(inside, members, declaration)
        elif syntax.library.definition(impl["trait"]["id"])[-1] not in UNPINNED_TRAITS:
            bindings = tuple(
                f"{member['name']} = {inside.type(member['inner']['assoc_type']['type'])}"
                for member in members
                if "assoc_type" in member["inner"]
            )
            # A bound cannot elide a lifetime.
            trait = replace(inside, elided_lifetime="'static").path(impl["trait"], bindings)
            if declaration.parameters:
                yield declaration.function(f"() -> PhantomData<impl {trait}>", f"PhantomData::<{self_type}>")
            else:
                plain_traits.setdefault(self_type, []).append(trait)
    for self_type, traits in plain_traits.items():
        yield f"const _: () = {{ fn pin() where {self_type}: {' + '.join(sorted(traits))} {{}} }};"


def pin_members(syntax: Syntax, members: list[Node], declaration: Declaration) -> Iterator[str]:
    for member in members:
        path = f"<{syntax.self_type}>::{member['name']}"
        kind, content = variant_of(member["inner"])
        if kind == "function":
            yield from pin_function(syntax, path, content, declaration)
        else:
            yield f"const _: {syntax.type(content['type'])} = {path};"


@dataclass(frozen=True)
class Fields:
    """The public fields of a struct or of a variant."""

    # "tuple", "unit" or "named".
    shape: str
    # By name, or by position in a tuple.
    types: dict[str, str]
    # Whether a user can list every field, to build the value or to take it apart.
    is_exhaustive: bool

    @staticmethod
    def of(syntax: Syntax, item: Node, kind_node: Node | str) -> "Fields":
        kind, content = variant_of(kind_node)
        if content is None:
            return Fields("unit", {}, not is_non_exhaustive(item))
        field_ids = content if kind == "tuple" else content["fields"]
        has_private_fields = None in field_ids if kind == "tuple" else content["has_stripped_fields"]
        fields = [syntax.library.item(field_id) for field_id in field_ids if field_id is not None]
        types = {field["name"]: syntax.type(field["inner"]["struct_field"]) for field in fields}
        is_exhaustive = not has_private_fields and not is_non_exhaustive(item)
        return Fields("tuple" if kind == "tuple" else "named", types, is_exhaustive)

    def pattern(self, path: str) -> str:
        """Binds each field to a variable. A pattern without `..` compiles only if a literal of these fields does."""
        if self.is_exhaustive and self.shape == "unit":
            return path
        if self.is_exhaustive and self.shape == "tuple":
            return f"{path}({', '.join(map(self.variable, self.types))})"
        parts = [f"{name}: {self.variable(name)}" if name.isdigit() else name for name in self.types]
        if not self.is_exhaustive:
            parts.append("..")
        return f"{path} {{ {', '.join(parts)} }}"

    @staticmethod
    def variable(field: str) -> str:
        return f"a{field}" if field.isdigit() else field

    def pin(self, path: str, self_type: str, declaration: Declaration) -> str:
        # A reference coerces to a raw pointer only if the types are the same.
        checks = "".join(f"let _: *const {own} = {self.variable(name)}; " for name, own in self.types.items())
        body = f"if let {self.pattern(path)} = this {{ {checks}}}"
        return declaration.function(f"(this: &{self_type})", body)


def pin_struct(syntax: Syntax, path: str, item: Node) -> Iterator[str]:
    struct = item["inner"]["struct"]
    syntax = replace(syntax, self_type=applied(path, struct["generics"]))
    declaration = syntax.declare(struct["generics"])
    fields = Fields.of(syntax, item, struct["kind"])
    if fields.types or fields.is_exhaustive:
        yield fields.pin(path, syntax.self_type, declaration)
    yield from pin_impls(syntax, struct)


def pin_enum(syntax: Syntax, path: str, item: Node) -> Iterator[str]:
    enum = item["inner"]["enum"]
    syntax = replace(syntax, self_type=applied(path, enum["generics"]))
    declaration = syntax.declare(enum["generics"])
    variants = [syntax.library.item(variant_id) for variant_id in enum["variants"]]
    for variant in variants:
        fields = Fields.of(syntax, variant, variant["inner"]["variant"]["kind"])
        variant_path = f"{path}::{variant['name']}"
        if fields.shape == "unit" and fields.is_exhaustive and not declaration.parameters:
            yield f"const _: {path} = {variant_path};"
        else:
            yield fields.pin(variant_path, syntax.self_type, declaration)
    if not is_non_exhaustive(item):
        arms = " | ".join(f"{path}::{variant['name']} {{ .. }}" for variant in variants)
        yield declaration.function(f"(this: &{syntax.self_type})", f"match this {{ {arms} => {{}} }}")
        if all(variant["inner"]["variant"]["kind"] == "plain" for variant in variants):
            yield from pin_discriminants(path, variants)
    yield from pin_impls(syntax, enum)


def pin_discriminants(path: str, variants: list[Node]) -> Iterator[str]:
    """A user may cast such an enum to a number."""
    value = -1
    for variant in variants:
        discriminant = variant["inner"]["variant"]["discriminant"]
        value = int(discriminant["value"]) if discriminant else value + 1
        yield f"const _: () = assert!({path}::{variant['name']} as i64 == {value});"


def pin_trait(syntax: Syntax, path: str, trait: Node) -> Iterator[str]:
    """Two implementations: one with only the required methods, and one with all of them."""
    members = [syntax.library.item(item_id) for item_id in trait["items"]]
    types = {member["name"]: member["inner"]["assoc_type"] for member in members if "assoc_type" in member["inner"]}
    methods = {member["name"]: member["inner"]["function"] for member in members if "function" in member["inner"]}
    if trait["generics"]["params"] or len(types) + len(methods) < len(members):
        raise NotImplementedError(f"{path} has generic parameters or constants")

    # Each associated type is a parameter of the implementing type, so any type within its bounds has to do.
    # The parameter `Data` keeps it from having Send or Sync, so that a new supertrait of that kind shows.
    bounded = ["Data", *(f"{name}: {syntax.bounds(own['bounds'])}" for name, own in types.items())]
    parameters = ", ".join(["Data", *types])
    user_type = f"User<{parameters}>"
    user_struct = f"struct {user_type}({parameters});"
    supertraits = syntax.bounds(trait["bounds"])
    impl = f"impl{in_angle_brackets(bounded)} {path} for {user_type} where Self: {supertraits or 'Sized'}"
    required = {name: method for name, method in methods.items() if not method["has_body"]}
    for chosen in (required, methods):
        items = [f"type {name} = {name};" for name in types]
        items += [method_stub(syntax, name, method) for name, method in chosen.items()]
        yield f"const _: () = {{ {user_struct} {impl} {{ {' '.join(items)} }} }};"

    any_implementor = Declaration([f"T: {path}"], [])
    promises = {f"<T as {path}>::{name}": syntax.bounds(own["bounds"]) for name, own in types.items()}
    promises["T"] = supertraits
    for subject, bounds in promises.items():
        if bounds:
            yield any_implementor.function(f"() -> PhantomData<impl {bounds}>", f"PhantomData::<{subject}>")
    if trait["is_dyn_compatible"] and not types:
        yield f"const _: Option<&dyn {path}> = None;"


def method_stub(syntax: Syntax, name: str, method: Node) -> str:
    declaration = syntax.declare(method["generics"])
    inputs = ", ".join(
        f"{'self' if input_name == 'self' else '_'}: {syntax.type(input_type)}"
        for input_name, input_type in method["sig"]["inputs"]
    )
    signature = f"{in_angle_brackets(declaration.parameters)}({inputs}){syntax.returns(method['sig']['output'])}"
    return f"fn {name}{signature}{declaration.where_clause()} {{ loop {{}} }}"


def pin_item(syntax: Syntax, path: str, item: Node) -> Iterator[str]:
    yield f"use {path} as _;"
    kind, content = variant_of(item["inner"])
    match kind:
        case "struct":
            yield from pin_struct(syntax, path, item)
        case "enum":
            yield from pin_enum(syntax, path, item)
        case "trait":
            yield from pin_trait(syntax, path, content)
        case "function":
            yield from pin_function(syntax, path, content, syntax.declare(NO_GENERICS))
        case "constant":
            yield f"const _: {syntax.type(content['type'])} = {path};"
        case "type_alias":
            alias = applied(path, content["generics"])
            signature = f"(this: *const {alias}) -> *const {syntax.type(content['type'])}"
            yield syntax.declare(content["generics"]).function(signature, "this")
        case "module" | "use":
            pass
        case _:
            raise NotImplementedError(f"{path} is an item of the kind {kind}")


def document(checkout: Path, features: list[str]) -> list[Library]:
    """Runs rustdoc. Its JSON is unstable, which RUSTC_BOOTSTRAP lets a stable toolchain overlook."""
    target = checkout / "target" / "api"
    environment = os.environ | {
        "CARGO_TARGET_DIR": str(target),
        "RUSTC_BOOTSTRAP": "1",
        "RUSTDOCFLAGS": "-Zunstable-options --output-format=json --document-hidden-items",
    }
    packages = [f"--package={name.replace('_', '-')}" for name in LIBRARIES]
    command = ["cargo", "doc", "--locked", "--no-deps", "--lib", *packages, f"--features={','.join(features)}"]
    subprocess.run(command, cwd=checkout, env=environment, check=True)
    return [Library(target / "doc" / f"{name}.json") for name in LIBRARIES]


def pin_libraries(libraries: list[Library]) -> dict[str, list[str]]:
    """The pins of each public path."""
    public_paths: dict[tuple[str, ...], str] = {}
    for library in libraries:
        for path, item in sorted(library.public_items().items(), key=lambda entry: entry[0].count("::")):
            if "use" not in item["inner"]:
                public_paths.setdefault(library.definition(item["id"]), path)
    return {
        path: list(dict.fromkeys(pin_item(Syntax(library, public_paths), path, item)))
        for library in libraries
        for path, item in library.public_items().items()
    }


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    checkout = Path(sys.argv[1]).resolve()
    without_dpdk = pin_libraries(document(checkout, []))
    with_dpdk = pin_libraries(document(checkout, ["bluelight-fastpath/dpdk"]))
    print(HEADER)
    for path in sorted(without_dpdk | with_dpdk):
        plain_pins = without_dpdk.get(path, [])
        dpdk_pins = with_dpdk.get(path, [])
        print()
        for pin in plain_pins:
            print(pin if pin in dpdk_pins else f'#[cfg(not(feature = "dpdk"))] {pin}')
        for pin in dpdk_pins:
            if pin not in plain_pins:
                print(f'#[cfg(feature = "dpdk")] {pin}')


if __name__ == "__main__":
    main()
