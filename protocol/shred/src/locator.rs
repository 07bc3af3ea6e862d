//! A shortcut for the one step of decoding whose cost does not depend on the data.

use reed_solomon_simd::engine::{
    DefaultEngine, Engine, GF_MODULUS, GF_ORDER, GfElement, ShardsRefMut, tables,
};

/// The library's engine, but for the erasure locator. The library evaluates that at all 65,536 points of the
/// field, which takes a millisecond a set. A high-rate decoder reads only as many as the set has shreds.
#[derive(Default)]
pub(crate) struct SmallSetEngine(DefaultEngine);

impl Engine for SmallSetEngine {
    fn fft(&self, data: &mut ShardsRefMut<'_>, pos: usize, size: usize, truncated: usize, skew: usize) {
        self.0.fft(data, pos, size, truncated, skew);
    }

    fn ifft(&self, data: &mut ShardsRefMut<'_>, pos: usize, size: usize, truncated: usize, skew: usize) {
        self.0.ifft(data, pos, size, truncated, skew);
    }

    fn mul(&self, shred: &mut [[u8; 64]], log_factor: GfElement) {
        self.0.mul(shred, log_factor);
    }

    /// Replaces each point's erasure flag by the logarithm of the product of its differences from the other
    /// erased points. In this field a difference is an exclusive or.
    fn eval_poly(erasures: &mut [GfElement; GF_ORDER], points: usize) {
        let log = &tables::get_exp_log().log;
        let erased: Vec<usize> = (0..points).filter(|point| erasures[*point] != 0).collect();
        for (point, value) in erasures.iter_mut().enumerate().take(points) {
            let factors =
                erased.iter().filter(|other| **other != point).map(|other| u64::from(log[point ^ other]));
            *value = (factors.sum::<u64>() % u64::from(GF_MODULUS)) as GfElement;
        }
    }
}
