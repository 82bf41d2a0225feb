//! The mirror of another gateway's context.

use crate::call::{Indicators, MAX_STREAMS, StreamOptions};
use crate::engine::FollowedTerms;
use crate::frontend::follow::calls::Key;
use crate::frontend::follow::media::{CallMedia, StreamEnd};
use crate::frontend::h248::{self, Command, ContextAttributes, DEFAULT_STREAM, MAX_ID_LENGTH, Name, Parameter, Token};
use crate::settings::GatewaySettings;

const MAX_TERMINATIONS: usize = 32;

#[derive(Default)]
struct Stream {
    id: u16,
    local: Option<StreamEnd>,
    remote: Option<StreamEnd>,
    terms: FollowedTerms,
    is_held: bool,
}

/// A termination without streams, such as a time slot, only keeps its context alive.
pub(super) struct Termination {
    key: Key,
    name: Name,
    streams: Vec<Stream>,
}

pub(in crate::frontend::follow) struct Context {
    /// Names the gateway that has it.
    pub(in crate::frontend::follow) gateway: Key,
    /// The Priority as it was written, which may be out of range.
    priority: Option<u16>,
    emergency: Option<bool>,
    ieps: Option<bool>,
    terminations: Vec<Termination>,
}

/// What `attributes` claim. A Priority out of range counts as absent.
pub(super) fn indicators_of(attributes: &ContextAttributes) -> Indicators {
    let without_priority =
        Indicators { priority: None, emergency: attributes.emergency == Some(true), ets: attributes.ieps };
    h248::apply_indicators(without_priority, attributes).unwrap_or(without_priority)
}

/// Whether `pattern` may mean the termination `name`. `*` stands for any text, and so does `$` in a request.
pub(super) fn matches(pattern: &str, name: &str) -> bool {
    h248::matches_wildcard(pattern, &['*', '$'], name)
}

impl Context {
    pub(super) fn new(gateway: Key) -> Self {
        Self { gateway, priority: None, emergency: None, ieps: None, terminations: Vec::new() }
    }

    pub(in crate::frontend::follow) fn terminations(&self) -> impl Iterator<Item = Key> {
        self.terminations.iter().map(|termination| termination.key)
    }

    pub(super) fn has(&self, pattern: &str) -> bool {
        self.terminations.iter().any(|termination| matches(pattern, &termination.name))
    }

    /// A measure of its memory: one for each termination, and one for each end of each stream.
    pub(in crate::frontend::follow) fn records(&self) -> usize {
        self.terminations.iter().map(|termination| 1 + 2 * termination.streams.len()).sum()
    }

    /// Takes in the indicators that `new` mentions. If it mentions any, returns all that now hold.
    pub(super) fn update_indicators(&mut self, new: &ContextAttributes) -> Option<Indicators> {
        if !h248::has_indicators(new) {
            return None;
        }
        self.priority = new.priority.or(self.priority);
        self.emergency = new.emergency.or(self.emergency);
        self.ieps = new.ieps.or(self.ieps);
        let all = ContextAttributes {
            priority: self.priority,
            emergency: self.emergency,
            ieps: self.ieps,
            ..Default::default()
        };
        Some(indicators_of(&all))
    }

    /// Adds a termination, unless the context has it or has no room. One that has `moved` here keeps its streams.
    pub(super) fn add(&mut self, key: Key, name: &Name, moved: Option<Termination>) {
        let has_room = self.terminations.len() < MAX_TERMINATIONS && name.len() <= MAX_ID_LENGTH;
        if has_room && self.terminations().all(|own| own != key) {
            self.terminations.reserve_exact(1);
            self.terminations.push(moved.unwrap_or_else(|| Termination {
                key,
                name: name.clone(),
                streams: Vec::new(),
            }));
        }
    }

    /// Takes out all terminations that `pattern` names, and returns the last of them.
    pub(super) fn subtract(&mut self, pattern: &str) -> Option<Termination> {
        self.terminations.extract_if(.., |termination| matches(pattern, &termination.name)).last()
    }

    /// Applies the Media descriptor of a command, or of its reply, to all terminations that `pattern` names.
    pub(super) fn describe(&mut self, settings: &GatewaySettings, pattern: &str, command: &Command) {
        for given in command.streams() {
            let local = first_medium(given.local.as_deref());
            let remote = first_medium(given.remote.as_deref());
            for termination in self.terminations.iter_mut().filter(|termination| matches(pattern, &termination.name)) {
                let Some(stream) = termination.stream_or_insert(given.id.unwrap_or(DEFAULT_STREAM)) else { continue };
                update_end(&mut stream.local, local.clone());
                update_end(&mut stream.remote, remote.clone());
                stream.apply_local_control(settings, given.control.as_deref().unwrap_or_default());
            }
        }
    }

    /// Adds its streams to `media`. Returns whether the context still exists.
    pub(in crate::frontend::follow) fn add_media(&self, media: &mut CallMedia) -> bool {
        for stream in self.terminations.iter().flat_map(|termination| &termination.streams) {
            media.add_stream(stream.local.as_ref(), stream.remote.as_ref(), stream.terms);
            media.is_held |= stream.is_held;
        }
        !self.terminations.is_empty()
    }
}

fn first_medium(sdp: Option<&str>) -> Option<StreamEnd> {
    StreamEnd::all_in(sdp?).into_iter().flatten().next()
}

fn update_end(end: &mut Option<StreamEnd>, new: Option<StreamEnd>) {
    let Some(mut new) = new else { return };
    if let Some(earlier) = end {
        new.inherit_addresses(earlier);
    }
    *end = Some(new);
}

impl Termination {
    /// `None` if it lacks the stream and has no room for another.
    fn stream_or_insert(&mut self, id: u16) -> Option<&mut Stream> {
        if self.streams.len() < MAX_STREAMS && self.streams.iter().all(|stream| stream.id != id) {
            self.streams.reserve_exact(1);
            self.streams.push(Stream { id, ..Stream::default() });
        }
        self.streams.iter_mut().find(|stream| stream.id == id)
    }
}

impl Stream {
    /// Takes from a LocalControl descriptor what bears on a flow.
    fn apply_local_control(&mut self, settings: &GatewaySettings, parameters: &[Parameter]) {
        let mut options = StreamOptions::default();
        for parameter in parameters {
            // The other gateway may have packages that this one lacks.
            let _ = h248::set_property(&mut options, parameter, settings);
        }
        self.terms.marking.dscp = options.dscp.or(self.terms.marking.dscp);
        self.terms.marking.ecn = options.ecn.or(self.terms.marking.ecn);
        self.terms.rate = options.traffic.rate().or(self.terms.rate);
        if let Some(mode) = Parameter::find_keyword(parameters, Token::Mode) {
            self.is_held = mode != Token::SendReceive;
        }
    }
}
