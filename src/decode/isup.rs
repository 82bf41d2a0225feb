//! `bluelight decode iam`, `isup` and `dss1`: a message's fields, and the H.248 context attributes that it earns.

use std::path::PathBuf;

use anyhow::{Context, Result};
use bluelight_control::drill::isup::{
    self, Body, Iam, IepsInformation, Message, Precedence, PrecedenceElement, Variant,
};
use bluelight_control::drill::mgc::Claim;
use bluelight_control::priority::PriorityTable;
use bluelight_fastpath::CallClass;
use serde_json::{Value, json};

use super::fields::Fields;
use super::octets::{read_hex, read_iam, to_hex};
use crate::call_kind::{CallKind, priority_of};
use crate::config::Config;
use crate::output;
use crate::text::TextFile;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The octets in hexadecimal, with or without spaces or colons; `-` is standard input
    #[arg(value_name = "HEX", required = true)]
    hex: Vec<String>,
    /// A gateway's configuration, for its [priority.map] and default ETS priority
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Report in JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(super) struct MessageArgs {
    #[command(flatten)]
    common: Args,
    /// The protocol; a message starts at its CIC
    #[arg(long, value_name = "bicc|itu|ansi", default_value = "bicc")]
    variant: Variant,
}

impl Args {
    fn octets(&self) -> Result<Vec<u8>> {
        let text = if self.hex == ["-"] { TextFile::read_stdin()?.text } else { self.hex.join(" ") };
        read_hex(&text)
    }

    fn priorities(&self) -> Result<PriorityTable> {
        Ok(Config::load(self.config.as_deref())?.priorities)
    }
}

pub(super) fn run_iam(args: &MessageArgs) -> Result<()> {
    let message = read_iam(&args.common.octets()?, args.variant)?;
    report_message(&message, args)
}

pub(super) fn run_message(args: &MessageArgs) -> Result<()> {
    let message = isup::decode(&args.common.octets()?, args.variant)?;
    report_message(&message, args)
}

pub(super) fn run_dss1(args: &Args) -> Result<()> {
    let octets = args.octets()?;
    let priorities = args.priorities()?;
    let element = PrecedenceElement::decode(&octets)?;
    let claim = format!("mlpp.{}", element.precedence.level.name());
    let class = priorities.class(&claim).context("the priority table lacks the level")?;

    let mut fields = Fields::default();
    add_context_attributes(&mut fields, class, Some(claim));
    fields.add("precedence", describe_precedence(element.precedence));
    fields.add("may_change", element.may_change);
    output::report(&fields, args.json)
}

fn report_message(message: &Message, args: &MessageArgs) -> Result<()> {
    let priorities = args.common.priorities()?;
    let mut fields = Fields::default();
    if let Body::Iam(_) = message.body {
        let claim = Claim::of(message, &priorities);
        add_context_attributes(&mut fields, claim.class, claim.name);
    }
    fields.add("variant", args.variant.to_string());
    fields.add("cic", message.cic.0);
    fields.add("type", message.body.code());
    fields.add("message", message.body.name());
    add_body(&mut fields, message);

    let parameters = message.optional.iter();
    let parameters = parameters.map(|parameter| json!({ "code": parameter.code, "value": to_hex(&parameter.value) }));
    fields.add("parameters", parameters.collect::<Value>());
    output::report(&fields, args.common.json)
}

/// Adds what a controller would tell a gateway of the call.
fn add_context_attributes(fields: &mut Fields, class: CallClass, claim: Option<String>) {
    let kind = CallKind::of(class);
    fields.add("ieps", kind == CallKind::Ets);
    fields.add("emergency", kind == CallKind::Emergency);
    fields.add("priority", priority_of(class).unwrap_or(0));
    fields.add("claim", claim);
}

/// Adds the fields that depend on the message's type.
fn add_body(fields: &mut Fields, message: &Message) {
    match &message.body {
        Body::Iam(iam) => add_iam(fields, message, iam),
        Body::Acm([backward_call_indicators, _]) => {
            // The called party's status is in bits D and C.
            fields.add("called_status", (backward_call_indicators >> 2) & 0b11);
            fields.add("call_completion_delay", message.announces_delay());
        }
        Body::Cot(indicators) => fields.add("continuity", indicators & 1 == 1),
        // The top bit says only whether the event may be presented.
        Body::Cpg(event_information) => fields.add("event", event_information & 0x7F),
        Body::Rel(cause) => {
            fields.add("cause", cause.value());
            fields.add("meaning", cause.meaning());
            fields.add("location", cause.location());
        }
        Body::Other(_, octets) => fields.add("unread", to_hex(octets)),
        _ => {}
    }
}

fn add_iam(fields: &mut Fields, message: &Message, iam: &Iam) {
    fields.add("category", iam.category.0);
    fields.add("called", iam.called.digits());
    fields.add("calling", message.calling_number().map(|number| number.digits().to_owned()));
    fields.add("cot_expected", iam.expects_cot());
    fields.add("ieps_information", message.ieps_information().map(describe_ieps));
    fields.add("precedence", message.precedence().map(describe_precedence));
}

fn describe_ieps(information: IepsInformation) -> Value {
    json!({
        "plan": information.origin.plan().to_string(),
        "origin": information.origin.digits(),
        "level": information.level.get(),
    })
}

fn describe_precedence(precedence: Precedence) -> Value {
    json!({
        "level": precedence.level as u8,
        "name": precedence.level.name(),
        "look_ahead": precedence.look_ahead.name(),
        "network": precedence.domain.network().to_string(),
        "domain": precedence.domain.number(),
    })
}
