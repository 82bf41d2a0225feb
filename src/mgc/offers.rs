//! The calls to offer to the node, in order of time: from a list, or drawn from each group's arrival process.

use std::time::Duration;

use crate::config::drill::{Caller, Group, Timing};

/// One call to offer.
pub(super) struct Offer {
    /// From the start of the drill.
    pub(super) at: Duration,
    /// Its row in the report. With `None`, the row is that of the priority which the call claims.
    pub(super) name: Option<String>,
    pub(super) caller: Caller,
    /// The holding time, from answer to release.
    pub(super) hold: Duration,
}

/// The arrivals of one group.
struct Arrivals {
    group: Group,
    /// Each group has a generator of its own, so that changing one group leaves the others' calls as they were.
    random: fastrand::Rng,
    next: Duration,
}

impl Arrivals {
    fn new(group: Group, random: fastrand::Rng) -> Self {
        let mut arrivals = Self { next: group.span.start, group, random };
        // Evenly spaced calls begin at once, but a Poisson process begins with a wait.
        if arrivals.group.timing == Timing::Random {
            let wait = arrivals.draw(arrivals.group.interval);
            arrivals.next += wait;
        }
        arrivals
    }

    /// `None` once the group has stopped.
    fn next_time(&self) -> Option<Duration> {
        (self.next < self.group.span.end).then_some(self.next)
    }

    fn take(&mut self) -> Offer {
        let at = self.next;
        let hold = self.draw(self.group.hold);
        self.next = at + self.draw(self.group.interval);
        Offer { at, name: Some(self.group.name.clone()), caller: self.group.caller.clone(), hold }
    }

    fn draw(&mut self, mean: Duration) -> Duration {
        match self.group.timing {
            // An exponential variate, by inverse transform sampling.
            Timing::Random => mean.mul_f64((1.0 - self.random.f64()).ln().abs()),
            Timing::Even => mean,
        }
    }
}

pub(super) struct Offers {
    /// In reverse order of time, so that the next is at the end.
    listed: Vec<Offer>,
    groups: Vec<Arrivals>,
    /// When the calls that are still up are released. `None` lets each last for its holding time.
    pub(super) end: Option<Duration>,
}

impl Offers {
    pub(super) fn listed(mut offers: Vec<Offer>) -> Self {
        offers.sort_by_key(|offer| offer.at);
        offers.reverse();
        Self { listed: offers, groups: Vec::new(), end: None }
    }

    pub(super) fn drawn(groups: Vec<Group>, duration: Duration, seed: u64) -> Self {
        let mut seeds = fastrand::Rng::with_seed(seed);
        let groups = groups.into_iter().map(|group| Arrivals::new(group, seeds.fork())).collect();
        Self { listed: Vec::new(), groups, end: Some(duration) }
    }

    /// The rows that the report has even if no call comes.
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.groups.iter().map(|arrivals| arrivals.group.name.as_str())
    }

    pub(super) fn next_time(&self) -> Option<Duration> {
        let next_listed = self.listed.last().map(|offer| offer.at);
        self.groups.iter().filter_map(Arrivals::next_time).chain(next_listed).min()
    }

    /// The next call, if it is due.
    pub(super) fn take(&mut self, elapsed: Duration) -> Option<Offer> {
        let at = self.next_time()?;
        if at > elapsed {
            return None;
        }
        match self.groups.iter_mut().find(|arrivals| arrivals.next_time() == Some(at)) {
            Some(arrivals) => Some(arrivals.take()),
            None => self.listed.pop(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::drill::CallerClass;

    fn draw(timing: Timing, seed: u64) -> Vec<(Duration, Duration)> {
        let [interval, hold, start, stop] = [10, 3000, 5000, 105_000].map(Duration::from_millis);
        let group = Group {
            name: "a".into(),
            caller: Caller::of(CallerClass::Routine),
            interval,
            hold,
            timing,
            span: start..stop,
        };
        let mut offers = Offers::drawn(vec![group], stop, seed);
        std::iter::from_fn(|| offers.take(Duration::MAX)).map(|offer| (offer.at, offer.hold)).collect()
    }

    #[test]
    fn random_calls_have_the_rate_and_holding_time_asked_for_and_follow_their_seed() {
        let calls = draw(Timing::Random, 1);
        let mean_hold = calls.iter().map(|(_, hold)| hold.as_secs_f64()).sum::<f64>() / calls.len() as f64;
        assert!(
            (9700..10_300).contains(&calls.len()) && (2.9..3.1).contains(&mean_hold),
            "{} {mean_hold}",
            calls.len()
        );
        assert!(calls.is_sorted_by_key(|(at, _)| at) && calls[0].0.as_secs() == 5);
        assert!(calls == draw(Timing::Random, 1) && calls != draw(Timing::Random, 2));
    }

    #[test]
    fn even_calls_are_all_alike() {
        let calls = draw(Timing::Even, 1);
        assert_eq!((calls.len(), calls[1]), (10_000, (Duration::from_millis(5010), Duration::from_secs(3))));
    }
}
