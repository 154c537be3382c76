// Arrays of numbers from their short form. See packing.py.

const MISSING = -(2 ** 31);
const unpacked = new WeakMap();

async function inflate({ shape, step, log, text }) {
  const letters = atob(text);
  const deflated = new Uint8Array(letters.length).map((_, i) => letters.charCodeAt(i));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  let next = 0;
  const row = (length) => {
    const values = [];
    for (let whole = 0; values.length < length; next++) {
      const folded = bytes[next] | (bytes[count + next] << 8) | (bytes[2 * count + next] << 16) | (bytes[3 * count + next] << 24);
      whole = (whole + ((folded >>> 1) ^ -(folded & 1))) | 0;
      const value = whole === MISSING ? NaN : (whole + 0.5) * step;
      values.push(log ? Math.exp(value) : value);
    }
    return values;
  };
  const nested = ([length, ...inner]) => (inner.length ? Array.from({ length }, () => nested(inner)) : row(length));
  return nested(shape);
}

/** A promise of nested arrays, with NaN for what is not known. */
function unpack(packed) {
  if (!unpacked.has(packed)) unpacked.set(packed, inflate(packed));
  return unpacked.get(packed);
}
