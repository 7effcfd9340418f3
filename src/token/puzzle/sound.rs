//! For people who cannot see the picture: six groups of tones to count, which needs no language.

use std::f32::consts::{PI, TAU};

use super::{LENGTH, Puzzle, Random};

/// Samples a second, of eight bits each.
const RATE: usize = 8000;
const MAX_TONES: usize = 5;
const TONE_SAMPLES: usize = RATE * 16 / 100;
/// From the start of one tone to the start of the next in its group, at most.
const MAX_TONE_INTERVAL: usize = RATE * 36 / 100;
/// Each group has this much time, which leaves over a second to type its digit.
const GROUP_SAMPLES: usize = RATE * 3;
/// Lets a screen reader finish speaking.
const LEAD_IN: usize = RATE;
const SAMPLES: usize = LEAD_IN + (LENGTH - 1) * GROUP_SAMPLES + MAX_TONES * MAX_TONE_INTERVAL;

pub(super) fn generate(random: &mut Random) -> Puzzle {
    let mut samples = noise(random);
    let mut answer = [0; LENGTH];
    for (group, digit) in answer.iter_mut().enumerate() {
        let count = random.index(1..MAX_TONES + 1);
        *digit = b'0' + count as u8;
        let tone = tone(random.between(400.0, 900.0), random.between(60.0, 100.0));
        let mut start = LEAD_IN + group * GROUP_SAMPLES;
        for _ in 0..count {
            for (sample, level) in samples.iter_mut().skip(start).zip(&tone) {
                *sample = sample.saturating_add_signed(*level);
            }
            start += random.index(MAX_TONE_INTERVAL * 5 / 6..MAX_TONE_INTERVAL);
        }
    }
    Puzzle {
        answer,
        content_type: "audio/wav",
        content: wav_file(&samples),
    }
}

/// Quiet noise around the middle level, 128.
fn noise(random: &mut Random) -> Vec<u8> {
    let mut samples = Vec::with_capacity(SAMPLES);
    for _ in 0..SAMPLES / 32 {
        let bits = random.next_u64();
        samples.extend((0..32).map(|at| 126 + (bits >> (2 * at) & 3) as u8));
    }
    samples
}

/// One tone. It fades in and out, so that it does not click.
fn tone(hertz: f32, loudness: f32) -> Vec<i8> {
    let level =
        |at: f32| (PI * at / TONE_SAMPLES as f32).sin() * (TAU * hertz * at / RATE as f32).sin();
    (0..TONE_SAMPLES)
        .map(|at| (loudness * level(at as f32)) as i8)
        .collect()
}

fn wav_file(samples: &[u8]) -> Vec<u8> {
    let number = |value: usize| (value as u32).to_le_bytes();
    let (pcm_in_mono, one_byte_of_eight_bits) = ([1, 0, 1, 0], [1, 0, 8, 0]);
    [
        &b"RIFF"[..],
        &number(36 + samples.len()),
        b"WAVEfmt ",
        &number(16),
        &pcm_in_mono,
        &number(RATE),
        &number(RATE),
        &one_byte_of_eight_bits,
        b"data",
        &number(samples.len()),
        samples,
    ]
    .concat()
}
