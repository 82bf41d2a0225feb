//! Writes descriptors and their parameters.

use super::writer::Writer;
use crate::frontend::h248::codec::token::{BRACES, SQUARE_BRACKETS};
use crate::frontend::h248::codec::{
    Atom, Descriptor, DigitMap, ErrorDescriptor, Event, Events, Key, Media, Name, Parameter, RequestId, Signal,
    SignalRequest, Stream, Token, Value,
};

pub(super) fn write_descriptor(writer: &mut Writer<'_>, descriptor: &Descriptor) {
    writer.token(descriptor.token());
    match descriptor {
        Descriptor::Media(media) => write_media(writer, media),
        Descriptor::Modem(types, properties) => write_modem(writer, types, properties),
        Descriptor::Mux(None) => {}
        Descriptor::Mux(Some((mux_type, terminations))) => {
            writer.equals().text(mux_type).optional_list(terminations, write_name);
        }
        Descriptor::Events(events) | Descriptor::ObservedEvents(events) => write_events(writer, events),
        Descriptor::EventBuffer(events) => writer.optional_list(events, write_event),
        Descriptor::Signals(requests) => writer.optional_list(requests, write_signal_request),
        Descriptor::DigitMap(map) => write_digit_map(writer, map),
        // The grammar wants the braces even if no item is audited.
        Descriptor::Audit(items) => writer.block(|writer| writer.items(items, write_descriptor)),
        Descriptor::Statistics(parameters) | Descriptor::Services(parameters) => {
            writer.optional_list(parameters, write_parameter);
        }
        Descriptor::Packages(packages) => writer.optional_list(packages, |writer, (name, version)| {
            writer.text(name).text("-").display(version);
        }),
        Descriptor::Error(error) => write_error_contents(writer, error),
    }
}

/// Writes an Error descriptor that stands outside a command.
pub(super) fn write_error(writer: &mut Writer<'_>, error: &ErrorDescriptor) {
    writer.token(Token::Error);
    write_error_contents(writer, error);
}

fn write_error_contents(writer: &mut Writer<'_>, error: &ErrorDescriptor) {
    writer.equals().display(error.code.0).block(|writer| {
        if let Some(text) = &error.text {
            write_quoted(writer.item(), text);
        }
    });
}

fn write_media(writer: &mut Writer<'_>, media: &Media) {
    writer.optional_block(|writer| {
        if let Some(state) = &media.state {
            writer.item().token(Token::TerminationState).optional_list(state, write_parameter);
        }
        for stream in &media.streams {
            if let Some(id) = stream.id {
                writer.item().token(Token::Stream).equals().display(id);
                writer.optional_block(|writer| write_stream_parts(writer, stream));
            } else {
                write_stream_parts(writer, stream);
            }
        }
    });
}

fn write_stream_parts(writer: &mut Writer<'_>, stream: &Stream) {
    if let Some(control) = &stream.control {
        writer.item().token(Token::LocalControl).optional_list(control, write_parameter);
    }
    if let Some(sdp) = &stream.local {
        write_sdp(writer.item().token(Token::Local), sdp);
    }
    if let Some(sdp) = &stream.remote {
        write_sdp(writer.item().token(Token::Remote), sdp);
    }
    if let Some(statistics) = &stream.statistics {
        writer.item().token(Token::Statistics).optional_list(statistics, write_parameter);
    }
}

/// Writes `sdp` in braces. Its lines are never indented, and a `}` in it is escaped.
fn write_sdp(writer: &mut Writer<'_>, sdp: &str) {
    writer.by_form(" {\n", "{\n");
    if sdp.contains('}') {
        writer.text(&sdp.replace('}', "\\}"));
    } else {
        writer.text(sdp);
    }
    writer.indent().text("}");
}

fn write_modem(writer: &mut Writer<'_>, types: &[Name], properties: &[Parameter]) {
    match types {
        [] => {}
        [modem_type] => write_name(writer.equals(), modem_type),
        _ => writer.inline_list(SQUARE_BRACKETS, types, write_name),
    }
    writer.optional_list(properties, write_parameter);
}

fn write_events(writer: &mut Writer<'_>, events: &Events) {
    if let Some(id) = events.id {
        writer.equals();
        if id == RequestId::ALL {
            writer.text("*");
        } else {
            writer.display(id.0);
        }
    }
    writer.optional_list(&events.events, write_event);
}

fn write_event(writer: &mut Writer<'_>, event: &Event) {
    if let Some(time) = &event.time {
        writer.text(time).text(":");
    }
    writer.text(&event.name).optional_list(&event.parameters, write_parameter);
}

fn write_signal_request(writer: &mut Writer<'_>, request: &SignalRequest) {
    match request {
        SignalRequest::One(signal) => write_signal(writer, signal),
        SignalRequest::List(id, signals) => {
            writer.token(Token::SignalList).equals().display(id).optional_list(signals, write_signal);
        }
    }
}

fn write_signal(writer: &mut Writer<'_>, signal: &Signal) {
    writer.text(&signal.name).optional_list(&signal.parameters, write_parameter);
}

fn write_digit_map(writer: &mut Writer<'_>, map: &DigitMap) {
    if map.name.is_some() || map.value.is_some() {
        writer.equals();
    }
    if let Some(name) = &map.name {
        writer.text(name);
    }
    if let Some(value) = &map.value {
        writer.text("{").text(value).text("}");
    }
}

pub(super) fn write_parameter(writer: &mut Writer<'_>, parameter: &Parameter) {
    match &parameter.key {
        Key::Keyword(token) => write_keyword(writer, token),
        Key::Name(name) => write_name(writer, name),
    }
    match &parameter.value {
        Value::None => {}
        Value::Single(relation, value) => write_atom(writer.relation(*relation), value),
        Value::AllOf(values) => writer.equals().inline_list(SQUARE_BRACKETS, values, write_atom),
        Value::OneOf(values) => writer.equals().inline_list(BRACES, values, write_atom),
        Value::Range(range) => {
            let [first, last] = &**range;
            writer.equals().text("[");
            write_atom(writer, first);
            writer.text(":");
            write_atom(writer, last);
            writer.text("]");
        }
        Value::Number(number) => {
            writer.equals().display(number);
        }
        Value::Keyword(relation, token) => write_keyword(writer.relation(*relation), token),
        Value::Keywords(tokens) => writer.equals().inline_list(BRACES, tokens, write_keyword),
        Value::Address(address) => {
            writer.equals().display(address);
        }
        Value::DigitMap(map) => write_digit_map(writer, map),
        Value::Embedded(descriptors) if parameter.key == Key::Keyword(Token::RegulatedNotify) => {
            writer.block(|writer| writer.item().token(Token::Embed).optional_list(descriptors, write_descriptor));
        }
        Value::Embedded(descriptors) => writer.optional_list(descriptors, write_descriptor),
    }
}

fn write_atom(writer: &mut Writer<'_>, atom: &Atom) {
    if atom.is_quoted {
        write_quoted(writer, &atom.text);
    } else {
        writer.text(&atom.text);
    }
}

fn write_quoted(writer: &mut Writer<'_>, text: &str) {
    writer.text("\"").text(text).text("\"");
}

fn write_name(writer: &mut Writer<'_>, name: &Name) {
    writer.text(name);
}

fn write_keyword(writer: &mut Writer<'_>, token: &Token) {
    writer.token(*token);
}
