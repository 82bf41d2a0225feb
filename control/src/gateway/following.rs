//! What a [`Follower`](crate::frontend::follow::Follower) shares with the gateway, so that followed calls get the same terms.

use bluelight_fastpath::{Allowance, BitRate, CallClass, CallId, FlowSpec};

use super::Gateway;
use super::books::Resource;
use super::context::{Indicators, Stream};
use super::owners::Ends;
use super::properties::Control;
use super::rates::{Rates, managed};
use crate::frontend::follow::{Controls, Marking};
use crate::frontend::h248::{ContextAttributes, Parameter};
use crate::sdp::Description;

impl Gateway {
    /// Gives up `wanted` entries of the flow table, or half of it if that is less, and tells how many.
    pub(crate) fn spare_flows(&mut self, wanted: usize) -> usize {
        let capacity = self.books.account(Resource::Flows).capacity;
        let spared = (wanted as u64).min(capacity / 2).min(self.fast_path.free_flows() as u64);
        self.books.set_capacity(Resource::Flows, capacity - spared);
        spared as usize
    }

    /// An id that is newer than every call's so far. It names the null context, and so none of the gateway's own.
    pub(crate) fn spare_call_id(&mut self) -> CallId {
        self.calls_made += 1;
        CallId(self.calls_made << 32)
    }

    pub(crate) fn has_inline_flow(&self, ends: Ends) -> bool {
        self.owner_of_flow(ends, |_| true).is_some()
    }

    /// The class of a context with these attributes. A Priority out of range counts as absent.
    pub(crate) fn class_of(&self, attributes: &ContextAttributes) -> CallClass {
        let rest = Indicators { priority: None, emergency: attributes.emergency == Some(true), ieps: attributes.ieps };
        rest.with(attributes).unwrap_or(rest).class(&self.settings)
    }

    /// Takes from a LocalControl descriptor what bears on a flow, and passes over the rest.
    pub(crate) fn read_controls(&self, parameters: &[Parameter], controls: &mut Controls) {
        let mut control = Control::default();
        parameters.iter().for_each(|parameter| _ = control.set(parameter, self.settings.mirrored_dscp));
        controls.marking.dscp = control.marking.map(|marking| marking.dscp).or(controls.marking.dscp);
        controls.marking.ecn = control.ecn.or(controls.marking.ecn);
        controls.rate = managed(&control).or(controls.rate);
    }

    /// The allowances of RTP and RTCP for a stream that declares `description`, taken to need `floor` at least.
    pub(crate) fn allowances(description: &Description, floor: BitRate) -> [Allowance; 2] {
        let rates = Rates::of(&Stream { local: Some(description.clone().into()), ..Stream::default() }).at_least(floor);
        [rates.rtp_allowance(), rates.rtcp_allowance()]
    }

    /// Sets the code point and ECN of `spec` by its class and medium. Only an ETS call may ask for that of ETS.
    pub(crate) fn mark(&self, spec: &mut FlowSpec, marking: Marking) {
        let (is_ets, ets_dscp) = (matches!(spec.class, CallClass::Ets(_)), self.fast_path.settings().ets_dscp);
        let (usual, _) = self.settings.marks(spec.class, spec.media, ets_dscp);
        spec.dscp = marking.dscp.filter(|&dscp| is_ets || dscp != ets_dscp).unwrap_or(usual);
        spec.ecn = (self.settings.ets_ecn || !is_ets) && marking.ecn != Some(false);
    }
}
