//! Divides a batch among threads.
//!
//! The threads last for one call, so there is no pool that `fork` could break or that callers would
//! have to share.

use std::sync::Mutex;
use std::thread;

/// The least size of a piece of work, as items times buses. It takes about a millisecond.
const PIECE_SIZE: usize = 16_000;
/// The same for the nodal solver, as items times nodes.
const NODAL_PIECE_SIZE: usize = 8_000;
/// The lanes of the widest instruction set, in double precision.
const MOST_LANES: usize = 8;
/// A new thread can take a millisecond or two to start, so it is worth having only if there are
/// this many pieces for it.
const LEAST_PIECES_PER_THREAD: usize = 4;
/// Lanes are idle while the last items of a piece finish, so a piece must fill them several times.
const LEAST_ITEMS_PER_PIECE: usize = 64;

/// Calls `work` on pieces of `results`, with the number of each piece's first item, and returns the
/// sum of what it returns. Each item should cost about one solution of `bus_count` buses.
pub(crate) fn spread<T: Send>(
    bus_count: usize,
    threads: usize,
    results: &mut [T],
    work: impl Fn(usize, &mut [T]) -> usize + Sync,
) -> usize {
    let least = (PIECE_SIZE / bus_count.max(1)).max(LEAST_ITEMS_PER_PIECE);
    let threads = threads.min(results.len() / (LEAST_PIECES_PER_THREAD * least));
    // Each thread takes several pieces, so that one slow thread does not delay the whole call.
    in_pieces((results.len() / (32 * threads.max(1))).max(least), threads, results, work)
}

/// As [`spread`], for the nodal solver. Each item should cost about one power flow of `node_count`
/// nodes. Pieces fill the widest lanes, and one is worth a thread if the circuit is large.
pub(crate) fn spread_nodal<T: Send>(
    node_count: usize,
    threads: usize,
    results: &mut [T],
    work: impl Fn(usize, &mut [T]) + Sync,
) {
    let pieces = results.len() * node_count / NODAL_PIECE_SIZE;
    let threads = threads.min(pieces / LEAST_PIECES_PER_THREAD);
    let least = NODAL_PIECE_SIZE / node_count.max(1);
    let piece =
        (results.len() / (8 * threads.max(1))).max(least).max(1).next_multiple_of(MOST_LANES);
    in_pieces(piece, threads.min(results.len().div_ceil(piece)), results, |first, results| {
        work(first, results);
        0
    });
}

fn in_pieces<T: Send>(
    piece: usize,
    threads: usize,
    results: &mut [T],
    work: impl Fn(usize, &mut [T]) -> usize + Sync,
) -> usize {
    if threads <= 1 {
        return work(0, results);
    }
    let pieces = Mutex::new(results.chunks_mut(piece).enumerate());
    let take_pieces = || {
        let mut total = 0;
        while let Some((number, results)) = pieces.lock().ok().and_then(|mut p| p.next()) {
            total += work(number * piece, results);
        }
        total
    };
    thread::scope(|scope| {
        // If the system refuses to start a thread, the others do its work.
        let helpers: Vec<_> = (1..threads)
            .filter_map(|_| thread::Builder::new().spawn_scoped(scope, take_pieces).ok())
            .collect();
        let own = take_pieces();
        let joined = helpers.into_iter().map(|helper| helper.join());
        own + joined.map(|r| r.unwrap_or_else(|p| std::panic::resume_unwind(p))).sum::<usize>()
    })
}
