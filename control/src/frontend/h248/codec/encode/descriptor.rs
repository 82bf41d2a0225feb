//! Writing descriptors and their parameters.

use super::writer::Writer;
use crate::frontend::h248::codec::{
    Atom, Descriptor, DigitMap, ErrorDescriptor, Event, Key, Media, Name, Parameter, RequestId, Signal, SignalRequest,
    Stream, Token, Value,
};

pub(super) fn descriptor(writer: &mut Writer<'_>, item: &Descriptor) {
    if let Descriptor::Error(cause) = item {
        return error(writer, cause);
    }
    writer.token(item.token());
    match item {
        Descriptor::Media(contents) => media(writer, contents),
        Descriptor::Modem(kinds, properties) => {
            match &kinds[..] {
                [] => {}
                [one] => name(writer.equals(), one),
                several => writer.inline(["[", "]"], several, name),
            }
            writer.list(properties, parameter);
        }
        Descriptor::Mux(Some((kind, terminations))) => writer.equals().text(kind).list(terminations, name),
        Descriptor::Events(events) | Descriptor::ObservedEvents(events) => {
            match events.id {
                Some(RequestId::ALL) => writer.equals().text("*"),
                Some(RequestId(id)) => writer.equals().show(id),
                None => writer,
            }
            .list(&events.events, event);
        }
        Descriptor::EventBuffer(events) => writer.list(events, event),
        Descriptor::Signals(requests) => writer.list(requests, |writer, request| match request {
            SignalRequest::One(one) => signal(writer, one),
            SignalRequest::List(id, signals) => writer.token(Token::SignalList).equals().show(id).list(signals, signal),
        }),
        Descriptor::DigitMap(map) => digit_map(writer, map),
        Descriptor::Audit(items) => {
            writer.braces(|writer| items.iter().for_each(|item| descriptor(writer.item(), item)))
        }
        Descriptor::Statistics(statistics) => writer.list(statistics, parameter),
        Descriptor::Services(parameters) => writer.list(parameters, parameter),
        Descriptor::Packages(packages) => {
            writer.list(packages, |writer, (name, version)| _ = writer.text(name).text("-").show(version))
        }
        Descriptor::Mux(None) | Descriptor::Error(_) => {}
    }
}

fn name(writer: &mut Writer<'_>, name: &Name) {
    writer.text(name);
}

pub(super) fn error(writer: &mut Writer<'_>, error: &ErrorDescriptor) {
    writer.token(Token::Error).equals().show(error.code.0).braces(|writer| {
        if let Some(text) = &error.text {
            writer.item().text("\"").text(text).text("\"");
        }
    });
}

fn media(writer: &mut Writer<'_>, media: &Media) {
    writer.block(|writer| {
        if let Some(state) = &media.state {
            writer.item().token(Token::TerminationState).list(state, parameter);
        }
        for each in &media.streams {
            match each.id {
                Some(id) => writer.item().token(Token::Stream).equals().show(id).block(|writer| stream(writer, each)),
                None => stream(writer, each),
            }
        }
    });
}

fn stream(writer: &mut Writer<'_>, stream: &Stream) {
    if let Some(control) = &stream.control {
        writer.item().token(Token::LocalControl).list(control, parameter);
    }
    for (token, sdp) in [(Token::Local, &stream.local), (Token::Remote, &stream.remote)] {
        let Some(sdp) = sdp else { continue };
        writer.item().token(token).either(" {\n", "{\n");
        if sdp.contains('}') { writer.text(&sdp.replace('}', "\\}")) } else { writer.text(sdp) }.indent().text("}");
    }
    if let Some(statistics) = &stream.statistics {
        writer.item().token(Token::Statistics).list(statistics, parameter);
    }
}

fn event(writer: &mut Writer<'_>, event: &Event) {
    if let Some(time) = &event.time {
        writer.text(time).text(":");
    }
    writer.text(&event.name).list(&event.parameters, parameter);
}

fn signal(writer: &mut Writer<'_>, signal: &Signal) {
    writer.text(&signal.name).list(&signal.parameters, parameter);
}

fn digit_map(writer: &mut Writer<'_>, map: &DigitMap) {
    if *map != DigitMap::default() {
        writer.equals().text(map.name.as_deref().unwrap_or_default());
    }
    if let Some(value) = &map.value {
        writer.text("{").text(value).text("}");
    }
}

fn atom(writer: &mut Writer<'_>, atom: &Atom) {
    let quote = if atom.is_quoted { "\"" } else { "" };
    writer.text(quote).text(&atom.text).text(quote);
}

pub(super) fn parameter(writer: &mut Writer<'_>, parameter: &Parameter) {
    match &parameter.key {
        Key::Keyword(token) => writer.token(*token),
        Key::Name(name) => writer.text(name),
    };
    match &parameter.value {
        Value::None => {}
        Value::Single(relation, value) => atom(writer.relation(*relation), value),
        Value::AllOf(values) => writer.equals().inline(["[", "]"], values, atom),
        Value::OneOf(values) => writer.equals().inline(["{", "}"], values, atom),
        Value::Range(ends) => {
            atom(writer.equals().text("["), &ends[0]);
            atom(writer.text(":"), &ends[1]);
            writer.text("]");
        }
        Value::Number(number) => _ = writer.equals().show(number),
        Value::Keyword(relation, token) => _ = writer.relation(*relation).token(*token),
        Value::Keywords(tokens) => writer.equals().inline(["{", "}"], tokens, |writer, token| _ = writer.token(*token)),
        Value::Address(address) => _ = writer.equals().show(address),
        Value::DigitMap(map) => digit_map(writer, map),
        Value::Embedded(descriptors) if parameter.key == Key::Keyword(Token::RegulatedNotify) => {
            writer.braces(|writer| writer.item().token(Token::Embed).list(descriptors, descriptor));
        }
        Value::Embedded(descriptors) => writer.list(descriptors, descriptor),
    }
}
