//! Finds the tree under each source, or the loop or island that prevents it.

use crate::{Branch, Error, Source};

/// The bus and the branch from which a bus is fed.
#[derive(Debug, Clone, Copy)]
pub struct Link {
    pub parent: usize,
    pub branch: usize,
}

/// The trees that the closed branches form, one under each source.
#[derive(Debug)]
pub struct Topology {
    /// Every bus, each followed at once by the buses that it feeds.
    pub depth_first: Vec<usize>,
    /// How each bus is fed; `None` at a source.
    pub link: Vec<Option<Link>>,
}

impl Topology {
    pub fn find(bus_count: usize, branches: &[Branch], sources: &[Source]) -> Result<Self, Error> {
        let ends = branches.iter().flat_map(|branch| [branch.from, branch.to]);
        let mut named = ends.chain(sources.iter().map(|source| source.bus));
        if let Some(bus) = named.find(|&bus| bus >= bus_count) {
            return Err(Error::UnknownBus(bus as i64));
        }
        let incident = Incidence::new(bus_count, branches);
        let mut link: Vec<Option<Link>> = vec![None; bus_count];
        let mut reached = vec![false; bus_count];
        let mut depth_first = Vec::with_capacity(bus_count);
        let mut to_visit: Vec<usize> = sources.iter().rev().map(|source| source.bus).collect();
        for &bus in &to_visit {
            if std::mem::replace(&mut reached[bus], true) {
                return Err(Error::Invalid("a bus is a source twice"));
            }
        }
        while let Some(bus) = to_visit.pop() {
            depth_first.push(bus);
            for &branch in incident.at(bus).iter().rev() {
                if link[bus].is_some_and(|own| own.branch == branch) {
                    continue;
                }
                let Branch { from, to, .. } = branches[branch];
                let next = if from == bus { to } else { from };
                if std::mem::replace(&mut reached[next], true) {
                    return Err(loop_closed_by(branch, [bus, next], &link));
                }
                link[next] = Some(Link { parent: bus, branch });
                to_visit.push(next);
            }
        }
        if depth_first.len() < bus_count {
            let buses = (0..bus_count).filter(|&bus| !reached[bus]).collect();
            return Err(Error::Island { buses });
        }
        Ok(Self { depth_first, link })
    }
}

/// Returns the error for the loop that `branch` closes, with its branches in order along the loop.
fn loop_closed_by(branch: usize, ends: [usize; 2], link: &[Option<Link>]) -> Error {
    let [(mut left, left_source), (mut right, right_source)] = ends.map(|mut bus| {
        let mut path = Vec::new();
        while let Some(feed) = link[bus] {
            path.push(feed.branch);
            bus = feed.parent;
        }
        (path, bus)
    });
    while !left.is_empty() && left.last() == right.last() {
        left.pop();
        right.pop();
    }
    let branches = left.into_iter().rev().chain([branch]).chain(right).collect();
    Error::Loop { branches, joins_sources: left_source != right_source }
}

/// The closed branches at each bus, in one allocation.
struct Incidence {
    start: Vec<usize>,
    branches: Vec<usize>,
}

impl Incidence {
    fn new(bus_count: usize, all: &[Branch]) -> Self {
        let ends = || {
            let closed = all.iter().enumerate().filter(|(_, branch)| branch.in_service);
            closed.flat_map(|(row, branch)| [(branch.from, row), (branch.to, row)])
        };
        let mut start = vec![0; bus_count + 1];
        for (bus, _) in ends() {
            start[bus + 1] += 1;
        }
        for bus in 0..bus_count {
            start[bus + 1] += start[bus];
        }
        let mut free = start.clone();
        let mut branches = vec![0; start[bus_count]];
        for (bus, row) in ends() {
            branches[free[bus]] = row;
            free[bus] += 1;
        }
        Self { start, branches }
    }

    fn at(&self, bus: usize) -> &[usize] {
        &self.branches[self.start[bus]..self.start[bus + 1]]
    }
}
