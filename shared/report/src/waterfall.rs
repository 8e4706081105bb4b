//! A merged call tree, with a bar for each call and a pale one for its slack.

use cachefit_spans::{Slack, TreeCall};
use maud::{Markup, html};

use crate::slack::{call_cells, ms, operation_of};

/// Deeper calls are not indented further.
const MOST_INDENTS: u32 = 12;

pub(crate) fn waterfall(slack: &Slack, calls: &[&TreeCall]) -> Markup {
    let whole_ms =
        calls.iter().map(|it| it.start_ms + it.duration_ms).fold(f64::MIN_POSITIVE, f64::max);
    let width = |time_ms: f64| format!("width:{:.1}%", (100.0 * time_ms / whole_ms).min(100.0));
    let headings = calls.iter().take(1).flat_map(|root| call_cells(slack, root));
    html! {
        p.legend {
            span { i.marks style="color:var(--c1)" {} "Mostly critical" }
            span { i.marks style="color:var(--c0)" {} "Mostly not" }
            span { i.faint style="color:var(--c0)" {} "Slack" }
        }
        div.scroll tabindex="0" { table.waterfall {
            thead { tr { th { "Call, from 0 to " (ms(whole_ms)) } @for (heading, _) in headings { th { (heading) } } } }
            tbody { @for call in calls { tr {
                td.prose {
                    div style={ "padding-left:" (call.depth.min(MOST_INDENTS) * 8) "px" } {
                        b { (call.slack.name.service) } " " (operation_of(&call.slack.name))
                    }
                    div.lane {
                        span style=(width(call.start_ms)) {}
                        span.run.critical[call.slack.critical_share > 0.5] style=(width(call.duration_ms)) {}
                        span.spare style=(width(call.slack.slack_ms)) {}
                    }
                }
                @for (_, cell) in call_cells(slack, call) { td { (cell) } }
            } } }
        } }
    }
}
