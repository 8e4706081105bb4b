//! Which records count. Only remote readers pay egress.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use crate::names::{Fields, Names};

/// Patterns to keep and patterns to leave out. No `include` keeps everything; `exclude` wins.
#[derive(Clone, Debug, PartialEq)]
pub struct Selection<T> {
    /// Keep only what matches one of these.
    pub include: Vec<T>,
    /// Leave out what matches one of these.
    pub exclude: Vec<T>,
}

impl<T> Default for Selection<T> {
    fn default() -> Self {
        Self { include: Vec::new(), exclude: Vec::new() }
    }
}

impl<T> Selection<T> {
    fn is_set(&self) -> bool {
        !self.include.is_empty() || !self.exclude.is_empty()
    }

    fn keeps(&self, matches: impl Fn(&T) -> bool) -> bool {
        (self.include.is_empty() || self.include.iter().any(&matches))
            && !self.exclude.iter().any(&matches)
    }
}

/// All filters.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Filters {
    /// By exact name.
    pub buckets: Selection<String>,
    /// By the start of the decoded key.
    pub prefixes: Selection<String>,
    /// By any part of the requester.
    pub requesters: Selection<String>,
    /// By any part of the user agent, in any letter case.
    pub user_agents: Selection<String>,
    /// By the client's address.
    pub networks: Selection<IpNet>,
    /// The first microsecond to keep.
    pub from_us: Option<u64>,
    /// The first microsecond to leave out.
    pub until_us: Option<u64>,
}

impl Filters {
    /// Refuses a filter on a field that the log lacks, which would silently do nothing.
    pub(crate) fn check(&self, has: Fields) -> Result<(), String> {
        let needs = [
            (self.buckets.is_set() && !has.bucket, "bucket"),
            (self.prefixes.is_set() && !has.key, "key"),
            (self.requesters.is_set() && !has.requester, "requester"),
            (self.user_agents.is_set() && !has.user_agent, "user agent"),
            (self.networks.is_set() && !has.address, "client address"),
        ];
        match needs.into_iter().find(|need| need.0) {
            Some((_, field)) => {
                Err(format!("a filter needs the {field}, which this log does not have"))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn needs_user_agent(&self) -> bool {
        self.user_agents.is_set()
    }

    pub(crate) fn keeps_object(&self, time_us: u64, names: &Names<'_>) -> bool {
        self.from_us.is_none_or(|from| time_us >= from)
            && self.until_us.is_none_or(|until| time_us < until)
            && self.buckets.keeps(|bucket| names.is_in(bucket))
            && self.prefixes.keeps(|prefix| names.has_prefix(prefix))
    }

    pub(crate) fn keeps_client(&self, names: &Names<'_>) -> bool {
        let contains = |text: &[u8], part: &String, same: fn(&[u8], &[u8]) -> bool| {
            text.windows(part.len().max(1)).any(|window| same(window, part.as_bytes()))
        };
        let address = if self.networks.is_set() { address(names.first_address()) } else { None };
        self.requesters.keeps(|part| contains(names.requester, part, |a, b| a == b))
            && self
                .user_agents
                .keeps(|part| contains(names.user_agent, part, <[u8]>::eq_ignore_ascii_case))
            && self
                .networks
                .keeps(|network| address.is_some_and(|address| network.contains(&address)))
    }
}

/// Azure logs the port too.
fn address(text: &[u8]) -> Option<IpAddr> {
    let text = std::str::from_utf8(text).ok()?;
    text.parse()
        .or_else(|_| text.parse().map(|socket: SocketAddr| socket.ip()))
        .ok()
        .map(|ip: IpAddr| ip.to_canonical())
}
