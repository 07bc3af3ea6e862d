//! One-way delays between the parts of the world that nodes run in.

mod sheet;
mod table;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use table::RegionsError;

/// The built-in regions, with latitude and longitude. The order spreads a small cluster over several continents.
const CITIES: [(&str, f64, f64); 10] = [
    ("Virginia", 39.0, -77.5),
    ("Frankfurt", 50.1, 8.7),
    ("Tokyo", 35.7, 139.7),
    ("Oregon", 45.8, -119.7),
    ("Singapore", 1.4, 103.8),
    ("London", 51.5, -0.1),
    ("Sao Paulo", -23.6, -46.6),
    ("Mumbai", 19.1, 72.9),
    ("Sydney", -33.9, 151.2),
    ("Johannesburg", -26.2, 28.0),
];
const EARTH_RADIUS_KM: f64 = 6371.0;
/// Light in glass travels at two thirds of its speed in a vacuum.
const FIBRE_KM_PER_MS: f64 = 200.0;
/// Cables follow coasts and roads, so a route is longer than the great circle.
const ROUTING_FACTOR: f64 = 1.4;
/// Switches take this long even between two machines in one region.
const SWITCHING_MS: f64 = 1.0;

/// A table of one-way delays between regions. Nodes take the regions in turn, so node `i` is in region `i % count`.
///
/// ```
/// use std::time::Duration;
/// use sheaf_sim::Regions;
///
/// let regions = Regions::parse(b"from/to,Paris,Lima\nParis,1,80\nLima,82,1\n")?;
/// assert_eq!(regions.name_of(3), "Lima");
/// assert_eq!(regions.delay(3, 0), Duration::from_millis(82));
/// # Ok::<(), sheaf_sim::RegionsError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Regions {
    /// There is always at least one name.
    names: Vec<String>,
    /// Each sending region has a row, in the order of `names`.
    delays: Vec<Vec<Duration>>,
}

impl Regions {
    /// Reads a CSV table of one-way milliseconds, whose first row names the receiving regions and whose first column
    /// names the sending ones. It may be in any of the forms that a spreadsheet saves.
    pub fn parse(bytes: &[u8]) -> Result<Regions, RegionsError> {
        table::parse(bytes)
    }

    /// Returns ten regions on six continents. The delays are estimates, not measurements: each is the time that light
    /// in fibre takes over 1.4 times the great-circle distance, plus a millisecond.
    pub fn world() -> Regions {
        let estimate = |from: usize, to: usize| {
            let millis =
                great_circle_km(CITIES[from], CITIES[to]) * ROUTING_FACTOR / FIBRE_KM_PER_MS + SWITCHING_MS;
            // Rounding hides the last bits of the trigonometry, which differ between platforms.
            Duration::from_millis(millis.round() as u64)
        };
        let names = CITIES.iter().map(|(name, ..)| (*name).to_owned()).collect();
        Regions { names, ..Regions::from_fn(CITIES.len(), estimate) }
    }

    /// Makes `count` regions (one, if `count` is zero) named `region0`, `region1` and so on. It calls `delay(from, to)`
    /// once for each pair, row by row.
    pub fn from_fn(count: usize, mut delay: impl FnMut(usize, usize) -> Duration) -> Regions {
        let count = count.max(1);
        Regions {
            names: (0..count).map(|region| format!("region{region}")).collect(),
            delays: (0..count).map(|from| (0..count).map(|to| delay(from, to)).collect()).collect(),
        }
    }

    /// Returns the number of regions.
    pub fn count(&self) -> usize {
        self.names.len()
    }

    /// Returns the one-way delay between two nodes. Within a region, that is the figure on the table's diagonal.
    pub fn delay(&self, from_node: usize, to_node: usize) -> Duration {
        self.delays[from_node % self.count()][to_node % self.count()]
    }

    /// Returns the name of a node's region.
    pub fn name_of(&self, node: usize) -> &str {
        &self.names[node % self.count()]
    }
}

fn great_circle_km((_, from_lat, from_lon): (&str, f64, f64), (_, to_lat, to_lon): (&str, f64, f64)) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let narrowing = from_lat.to_radians().cos() * to_lat.to_radians().cos();
    2.0 * EARTH_RADIUS_KM
        * (haversine(to_lat - from_lat) + narrowing * haversine(to_lon - from_lon)).sqrt().asin()
}
