//! The mirror of another gateway's context.

use super::calls::Key;
use super::plan::{Controls, End, MOST_STREAMS, Plan};
use crate::frontend::h248::{Command, ContextAttributes, Descriptor, Name, Parameter, Token, Value};
use crate::gateway::Gateway;

const MOST_TERMINATIONS: usize = 32;
/// H.248.1 Annex B.2.
const LONGEST_NAME: usize = 64;

#[derive(Default)]
struct Stream {
    id: u16,
    local: Option<End>,
    remote: Option<End>,
    controls: Controls,
    is_held: bool,
}

/// One without streams, such as a time slot, only keeps its context alive.
struct Termination {
    key: Key,
    name: Name,
    streams: Vec<Stream>,
}

/// A termination on its way from one context to another.
pub(super) struct Moved(Termination);

pub(super) struct Context {
    /// Names the gateway that has it.
    pub(super) gateway: Key,
    priority: Option<u16>,
    emergency: Option<bool>,
    ieps: Option<bool>,
    terminations: Vec<Termination>,
}

impl Context {
    pub(super) fn new(gateway: Key) -> Self {
        Self { gateway, priority: None, emergency: None, ieps: None, terminations: Vec::new() }
    }

    pub(super) fn terminations(&self) -> impl Iterator<Item = Key> {
        self.terminations.iter().map(|termination| termination.key)
    }

    pub(super) fn has(&self, pattern: &str) -> bool {
        self.terminations.iter().any(|termination| matches(pattern, &termination.name))
    }

    pub(super) fn records(&self) -> usize {
        self.terminations.iter().map(|termination| 1 + 2 * termination.streams.len()).sum()
    }

    /// Takes in the indicators that `new` mentions. If it mentions any, returns all that now hold.
    pub(super) fn indicate(&mut self, new: &ContextAttributes) -> Option<ContextAttributes> {
        let (priority, emergency, ieps) =
            (new.priority.or(self.priority), new.emergency.or(self.emergency), new.ieps.or(self.ieps));
        (self.priority, self.emergency, self.ieps) = (priority, emergency, ieps);
        let mentions_any = new.priority.is_some() || new.emergency.is_some() || new.ieps.is_some();
        mentions_any.then(|| ContextAttributes { priority, emergency, ieps, ..ContextAttributes::default() })
    }

    /// Adds the termination unless it is there.
    pub(super) fn add(&mut self, key: Key, name: &Name, moved: Option<Moved>) {
        let has_room = self.terminations.len() < MOST_TERMINATIONS && name.len() <= LONGEST_NAME;
        if has_room && self.terminations().all(|own| own != key) {
            self.terminations.reserve_exact(1);
            let new = || Termination { key, name: name.clone(), streams: Vec::new() };
            self.terminations.push(moved.map_or_else(new, |moved| moved.0));
        }
    }

    /// Takes out all that `pattern` names, and returns the last.
    pub(super) fn subtract(&mut self, pattern: &str) -> Option<Moved> {
        self.terminations.extract_if(.., |termination| matches(pattern, &termination.name)).last().map(Moved)
    }

    /// Applies the Media descriptor of a command, or of its reply, to all that `pattern` names.
    pub(super) fn describe(&mut self, pattern: &str, command: &Command, gateway: &Gateway) {
        let described = command.descriptors.iter().flat_map(|descriptor| match descriptor {
            Descriptor::Media(media) => &media.streams[..],
            _ => &[],
        });
        for new in described {
            let [local, remote] =
                [&new.local, &new.remote].map(|sdp| End::all(sdp.as_deref()?).into_iter().flatten().next());
            let control = new.control.as_deref().unwrap_or_default();
            for termination in self.terminations.iter_mut().filter(|termination| matches(pattern, &termination.name)) {
                let Some(stream) = termination.stream(new.id.unwrap_or(1)) else { continue };
                for (end, new) in [(&mut stream.local, &local), (&mut stream.remote, &remote)] {
                    *end = new.clone().map(|new| new.after(end.as_ref())).or(end.take());
                }
                gateway.read_controls(control, &mut stream.controls);
                if let Some(&Value::Keyword(_, mode)) = Parameter::find(control, Token::Mode) {
                    stream.is_held = mode != Token::SendReceive;
                }
            }
        }
    }

    /// Adds the flows of its streams, and tells whether it still exists.
    pub(super) fn plan(&self, plan: &mut Plan) -> bool {
        for stream in self.terminations.iter().flat_map(|termination| &termination.streams) {
            plan.add([stream.local.as_ref(), stream.remote.as_ref()], stream.controls);
            plan.is_held |= stream.is_held;
        }
        !self.terminations.is_empty()
    }
}

impl Termination {
    fn stream(&mut self, id: u16) -> Option<&mut Stream> {
        if self.streams.len() < MOST_STREAMS && self.streams.iter().all(|stream| stream.id != id) {
            self.streams.reserve_exact(1);
            self.streams.push(Stream { id, ..Stream::default() });
        }
        self.streams.iter_mut().find(|stream| stream.id == id)
    }
}

/// Whether `pattern` may mean `name`: `*` stands for any characters, and so does `$` in a request.
pub(super) fn matches(pattern: &str, name: &str) -> bool {
    match pattern.split_once(['*', '$']) {
        None => pattern == name,
        Some((start, rest)) => {
            let mut parts = rest.split(['*', '$']);
            let end = parts.next_back().unwrap_or_default();
            let middle = name.strip_prefix(start).and_then(|name| name.strip_suffix(end));
            middle.and_then(|middle| parts.try_fold(middle, |left, part| Some(left.split_once(part)?.1))).is_some()
        }
    }
}
