//! The picture puzzle: six distorted characters, crossed by lines that have the same distortion.

use std::f32::consts::TAU;

use super::{LENGTH, Puzzle, Random};

const WIDTH: usize = 288;
const HEIGHT: usize = 96;
/// The darkest of the picture's 16 shades.
const BLACK: u8 = 15;

/// Characters that stay distinct when bent and crossed, as N, R and Y do not. A stroke is a run of
/// points, each an x from 0 to 6 and a y from 0 at the top to 8.
const GLYPHS: [(u8, &str); 17] = [
    (b'A', "083068 1555"),
    (b'C', "61402011030517284867"),
    (b'D', "000838576563513000"),
    (b'E', "60000868 0444"),
    (b'F', "600008 0444"),
    (b'H', "0008 6068 0464"),
    (b'J', "2060 50564738281706"),
    (b'K', "0008 6005 2468"),
    (b'L', "000868"),
    (b'M', "0800356068"),
    (b'P', "0800405162534404"),
    (b'T', "0060 3038"),
    (b'U', "0006172848576660"),
    (b'W', "0018335860"),
    (b'X', "0068 6008"),
    (b'3', "01204051524324 43556657482807"),
    (b'9', "634424130211204051626557482817"),
];

type Point = (f32, f32);

pub(super) fn generate(random: &mut Random) -> Puzzle {
    let mut canvas = Canvas {
        shades: vec![0; WIDTH * HEIGHT],
        phases: (random.between(0.0, TAU), random.between(0.0, TAU)),
    };
    let mut answer = [0; LENGTH];
    let mut x = random.between(30.0, 40.0);
    for character in &mut answer {
        if let Some((name, strokes)) = GLYPHS.get(random.index(0..GLYPHS.len())) {
            *character = *name;
            canvas.character(strokes, (x, random.between(40.0, 56.0)), random);
        }
        x += random.between(41.0, 44.0);
    }
    for _ in 0..2 {
        canvas.cross_out(random);
    }
    for _ in 0..70 {
        let speck = (
            random.between(0.0, WIDTH as f32),
            random.between(0.0, HEIGHT as f32),
        );
        canvas.disc(speck, random.between(0.5, 1.5));
    }
    Puzzle {
        answer,
        content_type: "image/bmp",
        content: bitmap(&canvas.shades),
    }
}

struct Canvas {
    shades: Vec<u8>,
    /// The phases of the two sine waves that distort every line.
    phases: (f32, f32),
}

impl Canvas {
    fn character(&mut self, strokes: &str, centre: Point, random: &mut Random) {
        let (sin, cos) = random.between(-0.3, 0.3).sin_cos();
        let (wide, tall) = (random.between(4.2, 5.2), random.between(4.8, 6.2));
        let radius = random.between(1.9, 2.5);
        let place = |&[x, y]: &[u8; 2]| {
            let x = (f32::from(x) - f32::from(b'3')) * wide;
            let y = (f32::from(y) - f32::from(b'4')) * tall;
            (centre.0 + x * cos - y * sin, centre.1 + x * sin + y * cos)
        };
        for stroke in strokes.split(' ') {
            let (points, _) = stroke.as_bytes().as_chunks();
            for [from, to] in points.array_windows() {
                self.line(place(from), place(to), radius);
            }
        }
    }

    fn cross_out(&mut self, random: &mut Random) {
        let mut from = (0.0, random.between(20.0, 76.0));
        while from.0 < WIDTH as f32 {
            let to = (
                from.0 + random.between(50.0, 90.0),
                random.between(20.0, 76.0),
            );
            self.line(from, to, 0.9);
            from = to;
        }
    }

    fn line(&mut self, from: Point, to: Point, radius: f32) {
        let (across, down) = (to.0 - from.0, to.1 - from.1);
        let steps = (across * across + down * down).sqrt().ceil().max(1.0);
        for step in 0..=steps as u16 {
            let along = f32::from(step) / steps;
            let (x, y) = (from.0 + across * along, from.1 + down * along);
            let bent_x = x + 2.2 * (y / 9.0 + self.phases.0).sin();
            let bent_y = y + 3.5 * (x / 15.0 + self.phases.1).sin();
            self.disc((bent_x, bent_y), radius);
        }
    }

    /// Draws a disc with a soft edge.
    fn disc(&mut self, centre: Point, radius: f32) {
        let (x, y) = centre;
        let around = |middle: f32, size| {
            (middle - radius) as usize..((middle + radius + 1.5) as usize).min(size)
        };
        for row in around(y, HEIGHT) {
            for column in around(x, WIDTH) {
                let (across, down) = (column as f32 - x, row as f32 - y);
                let cover = radius + 0.5 - (across * across + down * down).sqrt();
                if let Some(shade) = self.shades.get_mut(row * WIDTH + column) {
                    *shade = ((cover * f32::from(BLACK)) as u8).clamp(*shade, BLACK);
                }
            }
        }
    }
}

/// A BMP file of four bits a pixel: every browser shows it, and it takes no time to compress.
fn bitmap(shades: &[u8]) -> Vec<u8> {
    const PIXELS_AT: usize = 14 + 40 + 16 * 4;
    const SIZE: usize = PIXELS_AT + WIDTH * HEIGHT / 2;
    const PLANES_AND_DEPTH: usize = 1 | 4 << 16;
    let mut file = Vec::with_capacity(SIZE);
    file.extend(b"BM");
    let header = [
        SIZE,
        0,
        PIXELS_AT,
        40,
        WIDTH,
        HEIGHT,
        PLANES_AND_DEPTH,
        0,
        0,
        0,
        0,
        16,
        0,
    ];
    file.extend(
        header
            .iter()
            .flat_map(|&field| (field as u32).to_le_bytes()),
    );
    for shade in 0..=BLACK {
        let grey = 255 - shade * 16;
        file.extend([grey, grey, grey, 0]);
    }
    for row in shades.rchunks(WIDTH) {
        file.extend(
            row.as_chunks()
                .0
                .iter()
                .map(|[left, right]| left << 4 | right),
        );
    }
    file
}
