//! Which column is the time. A partition's day and a request's duration often have its name.

use cachefit_model::units::{DAY_SECONDS, MICROS};

use super::choice::Choice;
use super::survey::Column;
use crate::number::digits;
use crate::options::{DateOrder, TimeUnit};
use crate::role::{Role, simplified};
use crate::text::{has, utf8};
use crate::time::{TimeStyle, is_clock, is_compact_date, order_shown};
use crate::vocabulary::table::TABLE;

const DAY_US: u64 = DAY_SECONDS * MICROS;
/// From 1990 to 2100. A number that gives an earlier time counts from the trace's own start.
const PLAUSIBLE_US: std::ops::Range<u64> = 631_152_000 * MICROS..4_102_444_800 * MICROS;
/// Two columns that are further apart than this do not time the same thing.
const AGREE_US: u64 = 15 * 60 * MICROS;

/// Endings by which the name of a time column gives its unit.
const UNITS: [(&str, TimeUnit); 11] = [
    ("milliseconds", TimeUnit::Milliseconds),
    ("microseconds", TimeUnit::Microseconds),
    ("seconds", TimeUnit::Seconds),
    ("millis", TimeUnit::Milliseconds),
    ("micros", TimeUnit::Microseconds),
    ("nanos", TimeUnit::Nanoseconds),
    ("sec", TimeUnit::Seconds),
    ("ms", TimeUnit::Milliseconds),
    ("us", TimeUnit::Microseconds),
    ("ns", TimeUnit::Nanoseconds),
    ("s", TimeUnit::Seconds),
];

/// What a column's values are, best first.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Eq, Ord)]
enum Kind {
    Instants,
    /// Small numbers that do not fall.
    SinceStart,
    /// Instants, under a name that is not one for the time.
    Unnamed,
    Days,
    /// Small numbers in no order: durations, or a shuffled trace.
    Numbers,
    Unreadable,
}

struct Candidate<'a> {
    index: usize,
    column: &'a Column,
    unit: Option<TimeUnit>,
    kind: Kind,
    times_us: Vec<Option<u64>>,
}

impl<'a> Candidate<'a> {
    fn new(
        choice: &Choice<'a>,
        index: usize,
        date: Option<&Column>,
        unit: Option<TimeUnit>,
    ) -> Self {
        let column = &choice.survey.columns[index];
        let mut shown = column.values().chain(date.into_iter().flat_map(Column::values));
        // Either order will do to tell a date from something else.
        let order = choice.options.date_order.or_else(|| shown.find_map(order_shown));
        let style = TimeStyle {
            unit: choice.options.time_unit.or(unit),
            order: order.or(Some(DateOrder::MonthFirst)),
            mark: choice.options.decimal_mark,
        };
        let time =
            |record| style.on_day(date.map_or(&[], |it| it.cell(record)), column.cell(record));
        let times_us: Vec<_> = (0..choice.survey.records).map(|record| time(record).ok()).collect();
        let mut known: Vec<_> = times_us.iter().flatten().copied().collect();
        let falls = known.windows(2).filter(|pair| pair[1] < pair[0]).count();
        known.sort_unstable();
        let kind = match known.get(known.len() / 2) {
            None => Kind::Unreadable,
            Some(_) if known.len() * 2 < column.values().count() => Kind::Unreadable,
            Some(middle) if PLAUSIBLE_US.contains(middle) => {
                let has_clock = |value: &[u8]| value.contains(&b':') || digits(value).is_some();
                let is_days = known.iter().all(|time| time % DAY_US == 0)
                    && (known.len() > 1 || !column.values().any(has_clock));
                if is_days { Kind::Days } else { Kind::Instants }
            }
            Some(_) if falls * 10 < known.len() && known.first() < known.last() => Kind::SinceStart,
            Some(_) => Kind::Numbers,
        };
        Self { index, column, unit, kind, times_us }
    }

    /// Whether most records that have both times have them within `most_us` of each other.
    fn agrees_with(&self, other: &Self, most_us: u64) -> bool {
        let pairs = self.times_us.iter().zip(&other.times_us).filter_map(|(a, b)| a.zip(*b));
        pairs.clone().filter(|(a, b)| a.abs_diff(*b) > most_us).count() * 2 <= pairs.count()
    }

    /// nginx's `request_time` is how long a request took.
    fn is_duration(&self) -> bool {
        let is_short = |time_us: &u64| *time_us < 60 * MICROS;
        has(&self.column.leaf, "requesttime")
            && match self.kind {
                Kind::SinceStart => self.times_us.iter().flatten().all(is_short),
                kind => kind == Kind::Numbers,
            }
    }
}

/// As in an inventory, which is no log.
fn is_of_object(column: &Column) -> bool {
    ["modif", "creation", "expir"].iter().any(|part| has(&column.leaf, part))
}

/// The unit that a name such as `timestamp_ms` ends in.
pub(super) fn unit_in(simple: &[u8]) -> Option<TimeUnit> {
    let is_time = |stem: &[u8]| TABLE.names_of(Role::Time).iter().any(|it| simplified(it) == stem);
    UNITS.iter().find(|it| simple.strip_suffix(it.0.as_bytes()).is_some_and(is_time)).map(|it| it.1)
}

/// Takes a column for the time, and one for the date if that is apart. A vendor's `own` columns
/// come first; without any, nested fields are looked at too.
pub(super) fn choose(choice: &mut Choice<'_>, own: Option<&[usize]>) {
    let date = choice.index(Role::Date).or_else(|| {
        let found = choice.candidates(Role::Date, own.is_none());
        found.first().map(|it| it.0).filter(|_| !choice.is_given(Role::Date))
    });
    if !choice.is_given(Role::Time) {
        take_best(choice, own, date);
    }
    let is_compact =
        date.is_some_and(|date| choice.survey.columns[date].has_tenths(5, is_compact_date));
    let is_day_part = |value: &[u8]| {
        is_clock(value)
            || value == b"0"
            || value.starts_with(b"0.")
            || (is_compact && value.len() == 6)
    };
    if let Some(date) = date.filter(|&date| Some(date) != choice.index(Role::Time))
        && choice.wants(Role::Date)
        && choice.column(Role::Time).is_some_and(|time| time.has_tenths(5, is_day_part))
    {
        choice.take(Role::Date, date);
    }
}

fn take_best(choice: &mut Choice<'_>, own: Option<&[usize]>, date: Option<usize>) {
    let columns = &choice.survey.columns;
    let candidate = |index: usize| {
        let date = date.filter(|&date| date != index).map(|date| &columns[date]);
        Candidate::new(choice, index, date, unit_in(&columns[index].leaf))
    };
    let mut found: Vec<_> = own.unwrap_or_default().iter().copied().map(candidate).collect();
    if let Some(native) = found.iter().find(|it| it.kind == Kind::Instants) {
        choice.time_unit = native.unit;
        return choice.take(Role::Time, native.index);
    }
    let mut named = choice.candidates(Role::Time, own.is_none());
    named.extend(choice.free().into_iter().filter(|it| unit_in(&it.1.leaf).is_some()));
    // An envelope has a time of its own, which is that of the delivery.
    let record = choice.column(Role::Key).and_then(|key| key.name.rsplit_once('.'));
    named.sort_by_key(|it| it.1.name.rsplit_once('.').map(|it| it.0) != record.map(|it| it.0));
    found.extend(named.iter().map(|it| candidate(it.0)));
    found.retain(|it| !it.is_duration());
    if found.iter().all(|it| it.kind > Kind::Instants) {
        let days = found.iter().find(|it| it.kind == Kind::Days);
        // Any count of bytes above a gigabyte would pass for a Unix time.
        let could_be = |column: &Column| {
            has(&column.leaf, "time") || column.has_tenths(5, |value| value.contains(&b':'))
        };
        let others =
            choice.free().into_iter().filter(|it| could_be(it.1)).map(|it| candidate(it.0));
        let mut others = others.filter(|it| it.kind == Kind::Instants && !is_of_object(it.column));
        let other = others.find(|it| days.is_none_or(|days| it.agrees_with(days, 2 * DAY_US)));
        found.extend(other.map(|other| Candidate { kind: Kind::Unnamed, ..other }));
    }
    let Some(best) = found.iter().min_by_key(|it| it.kind) else { return };
    choice.time_unit = best.unit;
    if best.kind == Kind::Unnamed {
        return choice.take_unsure(Role::Time, best.index);
    }
    choice.take(Role::Time, best.index);
    let is_rival = |it: &&Candidate<'_>| match (best.kind, it.kind) {
        (Kind::Instants, Kind::Instants) => !it.agrees_with(best, AGREE_US),
        (Kind::SinceStart, Kind::Unnamed) => it.times_us.len() > 2 && it.times_us.is_sorted(),
        _ => false,
    };
    if let Some(rival) = found.iter().find(is_rival) {
        choice.warn_of_rival(Role::Time, rival.column);
    }
    if best.kind == Kind::Days {
        let name = best.column.shown();
        choice.warn(format!(
            "The column {name} gives only the day, so each day's requests count as made at its start; name a finer one with --columns time=NAME, or confirm it with {}.", best.column.option(Role::Time)
        ));
    }
}

/// Numbers from 36,526 to 73,050 are the years 2000 to 2099 in a spreadsheet, and also seconds
/// within one day. Returns why the source cannot be read, if they are likely to be days.
pub(super) fn doubt_day_numbers(choice: &mut Choice<'_>) -> Option<String> {
    const WHICH: &str = "could be seconds or a spreadsheet's day numbers; say which with --time-unit s or --time-unit excel";
    let column = choice.column(Role::Date).or(choice.column(Role::Time))?;
    if choice.options.time_unit.or(choice.time_unit).is_some() {
        return None;
    }
    let number = |value: &[u8]| utf8(value).replace(',', ".").parse::<f64>().ok();
    let is_within = |days: std::ops::Range<f64>| {
        column.has_tenths(9, |value| number(value).is_some_and(|it| days.contains(&it)))
    };
    if !is_within(36_526.0..73_051.0) {
        return None;
    }
    let longest = column.values().map(|value| value.len().saturating_sub(6)).max()?;
    // The years 2010 to 2039.
    if longest > 3 || (longest > 0 && is_within(40_179.0..51_136.0)) || choice.has(Role::Date) {
        return Some(format!("its times {WHICH}"));
    }
    choice.warn(format!(
        "The times in the column {} were read as seconds. They {WHICH}.",
        column.shown()
    ));
    None
}
