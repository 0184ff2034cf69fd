//! Where the program is on the routes that earlier launches took, and so what it will ask for next.
//!
//! A cursor is one guess at that. There are several at once: routes share pipelines, each of the
//! program's threads has a place of its own, and a request out of order may or may not be a jump.

use std::cmp::Reverse;

/// A request this near a cursor moves it. A farther one starts another.
const MAX_STEP: usize = 32;
/// A cursor is dropped when this many requests in a row have missed it.
const MAX_MISSES: usize = 32;
const MAX_CURSORS: usize = 32;

#[derive(Clone, Copy)]
struct Cursor {
    route: usize,
    /// The place of the last request that moved it.
    position: usize,
    matches: usize,
    /// The requests since then.
    misses: usize,
}

#[derive(Default)]
pub(super) struct Predictor {
    routes: Vec<Vec<u32>>,
    /// Each pipeline with a route and a position that it has, sorted.
    places: Vec<[u32; 3]>,
    cursors: Vec<Cursor>,
}

impl Predictor {
    pub(super) fn new(routes: Vec<Vec<u32>>) -> Self {
        let mut places = Vec::new();
        for (number, route) in (0..).zip(&routes) {
            places.extend(
                (0..)
                    .zip(route)
                    .map(|(position, pipeline)| [*pipeline, number, position]),
            );
        }
        places.sort_unstable();
        Self {
            routes,
            places,
            cursors: Vec::new(),
        }
    }

    pub(super) fn observe(&mut self, pipeline: u32) {
        for cursor in &mut self.cursors {
            cursor.misses += 1;
        }
        let start = self.places.partition_point(|place| place[0] < pipeline);
        for place in self.places[start..]
            .iter()
            .take_while(|place| place[0] == pipeline)
        {
            let (route, position) = (place[1] as usize, place[2] as usize);
            let on_route = self
                .cursors
                .iter_mut()
                .filter(|cursor| cursor.route == route);
            let nearest = on_route.min_by_key(|cursor| cursor.position.abs_diff(position));
            let moved = Cursor {
                route,
                position,
                matches: 1,
                misses: 0,
            };
            match nearest {
                Some(cursor) if cursor.position.abs_diff(position) <= MAX_STEP => {
                    *cursor = Cursor {
                        matches: cursor.matches + 1,
                        ..moved
                    };
                }
                _ => self.cursors.push(moved),
            }
        }
        self.cursors.retain(|cursor| cursor.misses < MAX_MISSES);
        // The best guess comes first, and so wins ties. Of equal ones, that is the latest route's.
        self.cursors
            .sort_by_key(|cursor| (cursor.misses, Reverse(cursor.matches), cursor.route));
        self.cursors.truncate(MAX_CURSORS);
    }

    /// The ready pipeline that the program is likely to need soonest, or the one `skip` ready
    /// pipelines later on the same route.
    pub(super) fn successor(
        &self,
        lookahead: usize,
        skip: usize,
        is_ready: impl Fn(usize) -> bool,
    ) -> Option<usize> {
        // The cursor's own pipeline is included, since the program may only have probed for it.
        let ready_ahead = |cursor: &Cursor| {
            let ahead = self.routes[cursor.route][cursor.position..]
                .iter()
                .take(lookahead + 1);
            ahead
                .map(|pipeline| *pipeline as usize)
                .enumerate()
                .filter(|(_, pipeline)| is_ready(*pipeline))
        };
        let (_, best) = (self.cursors.iter())
            .filter_map(|cursor| {
                let (distance, _) = ready_ahead(cursor).next()?;
                let doubt = cursor.misses + if cursor.matches == 1 { 2 } else { 1 };
                Some((distance * doubt, cursor))
            })
            .min_by_key(|(cost, _)| *cost)?;
        ready_ahead(best)
            .take(skip + 1)
            .last()
            .map(|(_, pipeline)| pipeline)
    }
}
