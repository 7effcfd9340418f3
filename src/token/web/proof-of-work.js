// The proof of work that ../proof_of_work.rs describes and checks.
// It has its own SHA-256 and runs on the main thread, because plain HTTP has no crypto.subtle and a
// site's policy may forbid workers.

const PARTS = 16;
const SLICE_MS = 30;

/** @type {number[]} */
const PRIMES = [];
for (let n = 2; PRIMES.length < 64; n++) {
  if (PRIMES.every((prime) => n % prime)) PRIMES.push(n);
}
// FIPS 180-4 defines the constants as the first 32 bits of these roots' fractions.
const INITIAL_STATE = Int32Array.from(
  PRIMES.slice(0, 8),
  (prime) => (Math.sqrt(prime) % 1) * 2 ** 32,
);
const ROUND_CONSTANTS = Int32Array.from(PRIMES, (prime) => (Math.cbrt(prime) % 1) * 2 ** 32);

/**
 * Mixes a block into `state`. Rotations are written out, since calls are slow without a JIT.
 * @param {Int32Array} state
 * @param {Int32Array} words the block's 16 words, then room for 48 more
 */
function compress(state, words) {
  for (let i = 16; i < 64; i++) {
    const x = words[i - 15];
    const y = words[i - 2];
    const s0 = ((x >>> 7) | (x << 25)) ^ ((x >>> 18) | (x << 14)) ^ (x >>> 3);
    const s1 = ((y >>> 17) | (y << 15)) ^ ((y >>> 19) | (y << 13)) ^ (y >>> 10);
    words[i] = (words[i - 16] + s0 + words[i - 7] + s1) | 0;
  }
  let a = state[0];
  let b = state[1];
  let c = state[2];
  let d = state[3];
  let e = state[4];
  let f = state[5];
  let g = state[6];
  let h = state[7];
  for (let i = 0; i < 64; i++) {
    const s0 = ((a >>> 2) | (a << 30)) ^ ((a >>> 13) | (a << 19)) ^ ((a >>> 22) | (a << 10));
    const s1 = ((e >>> 6) | (e << 26)) ^ ((e >>> 11) | (e << 21)) ^ ((e >>> 25) | (e << 7));
    const sum = (h + s1 + ((e & f) ^ (~e & g)) + ROUND_CONSTANTS[i] + words[i]) | 0;
    const majority = (a & b) ^ (a & c) ^ (b & c);
    h = g;
    g = f;
    f = e;
    e = (d + sum) | 0;
    d = c;
    c = b;
    b = a;
    a = (sum + s0 + majority) | 0;
  }
  state[0] += a;
  state[1] += b;
  state[2] += c;
  state[3] += d;
  state[4] += e;
  state[5] += f;
  state[6] += g;
  state[7] += h;
}

/**
 * @param {string} text in ASCII
 * @returns {Int32Array}
 */
export function sha256(text) {
  const padded = new Int32Array(Math.ceil((text.length + 9) / 64) * 16);
  for (let i = 0; i <= text.length; i++) {
    padded[i >> 2] |= (i < text.length ? text.charCodeAt(i) : 0x80) << (24 - (i % 4) * 8);
  }
  padded[padded.length - 1] = text.length * 8;
  const state = INITIAL_STATE.slice();
  const words = new Int32Array(64);
  for (let i = 0; i < padded.length; i += 16) {
    words.set(padded.subarray(i, i + 16));
    compress(state, words);
  }
  return state;
}

/**
 * Lets the page paint. A timer would be slowed to one a second in a background tab.
 * @returns {Promise<unknown>}
 */
function yieldToBrowser() {
  return new Promise((resolve) => {
    const channel = new MessageChannel();
    channel.port1.onmessage = resolve;
    channel.port2.postMessage(null);
  });
}

/**
 * @param {string} text the challenge and the report
 * @param {number} difficulty
 * @param {(share: number) => void} onProgress
 * @returns {Promise<string>}
 */
export async function solve(text, difficulty, onProgress) {
  const zeros = difficulty - Math.log2(PARTS);
  const state = new Int32Array(8);
  // One block: the seed, the counter, and the padding of a message of 36 bytes.
  const words = new Int32Array(64);
  words.set(sha256(text));
  words[9] = 1 << 31;
  words[15] = 36 * 8;
  /** @type {number[]} */
  const found = [];
  let counter = 0;
  const searchSome = () => {
    for (const end = counter + 256; counter < end; counter++) {
      state.set(INITIAL_STATE);
      words[8] = counter;
      compress(state, words);
      if (Math.clz32(state[0]) >= zeros) found.push(counter);
    }
  };
  while (found.length < PARTS) {
    const until = performance.now() + SLICE_MS;
    while (found.length < PARTS && performance.now() < until) searchSome();
    onProgress(Math.min(found.length / PARTS, 1));
    await yieldToBrowser();
  }
  return found.slice(0, PARTS).join(",");
}
