//! What an IAM claims, and the class of context that the operator's table gives it for that.

use bluelight_fastpath::{CallClass, Priority};

use crate::drill::isup::{Category, Iam, IepsLevel, Message};
use crate::priority::PriorityTable;

const EMERGENCY_NUMBERS: [&str; 2] = ["112", "911"];

/// The row of the priority table that applies to a call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Claim {
    /// The row's name, such as `ieps.2`. `None` for an ordinary call.
    pub name: Option<String>,
    /// What the row gives.
    pub class: CallClass,
}

impl Claim {
    const NONE: Self = Self { name: None, class: CallClass::Routine(Priority::LOWEST) };

    /// The best claim that `message` makes, taking its IEPS level as it comes. None unless it is an IAM.
    pub fn of(message: &Message, table: &PriorityTable) -> Self {
        let crate::drill::isup::Body::Iam(iam) = &message.body else { return Self::NONE };
        let precedence = message.precedence().map(|precedence| format!("mlpp.{}", precedence.level.name()));
        Self::best(iam, message.ieps_information().map(|information| information.level), precedence, table)
    }

    /// `level` counts only if the category says IEPS (Q.1902.4 clause 8.23.2).
    pub(super) fn best(iam: &Iam, level: Option<IepsLevel>, precedence: Option<String>, table: &PriorityTable) -> Self {
        let of_category = match level {
            Some(level) if is_ieps(iam, table) => format!("ieps.{}", level.get()),
            _ if iam.category == Category::IEPS => "ieps.default".into(),
            _ => category_row(iam),
        };
        let rows = [precedence, Some(called_row(iam, table)), Some(of_category)].into_iter().flatten();
        let claims = rows.filter_map(|name| Some(Self { class: table.class(&name)?, name: Some(name) }));
        claims.max_by_key(|claim| claim.class).unwrap_or(Self::NONE)
    }
}

/// Whether the category is IEPS, or a national one that the operator has made ETS (clause 7.2.4.3 c).
pub(super) fn is_ieps(iam: &Iam, table: &PriorityTable) -> bool {
    iam.category == Category::IEPS || matches!(table.class(&category_row(iam)), Some(CallClass::Ets(_)))
}

/// Whether it calls the emergency services, whatever class the operator gives such calls.
pub(super) fn is_emergency(iam: &Iam, table: &PriorityTable) -> bool {
    let called = called_row(iam, table);
    called == "sos" || [called, category_row(iam)].iter().any(|row| table.class(row) == Some(CallClass::Emergency))
}

fn category_row(iam: &Iam) -> String {
    format!("cpc.{}", iam.category.0)
}

fn called_row(iam: &Iam, table: &PriorityTable) -> String {
    let number = iam.called.digits().trim_end_matches('F');
    let row = format!("called.{number}");
    if table.class(&row).is_none() && EMERGENCY_NUMBERS.contains(&number) { "sos".into() } else { row }
}
