//! The merged call tree: calls that came by the same way from the same endpoint are one node.

use hashbrown::HashMap;

use crate::forest::{Forest, NONE};

pub(crate) struct Node {
    /// `NONE` for an endpoint.
    pub parent: u32,
    pub label: u32,
}

pub(crate) struct Tree {
    /// Each after its parent.
    pub nodes: Vec<Node>,
    /// By call.
    pub node_of: Vec<u32>,
}

impl Tree {
    pub fn of(forest: &Forest) -> Self {
        let (mut nodes, mut node_of) = (Vec::new(), Vec::with_capacity(forest.calls.len()));
        let mut known = HashMap::new();
        for call in &forest.calls {
            let parent = node_of.get(call.parent as usize).copied().unwrap_or(NONE);
            node_of.push(*known.entry((parent, call.label)).or_insert_with(|| {
                nodes.push(Node { parent, label: call.label });
                nodes.len() as u32 - 1
            }));
        }
        Self { nodes, node_of }
    }
}
