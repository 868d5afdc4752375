// A page's data, with each matrix that packing.py packed turned into an array of rows.

async function unpackMatrix({ shape: [rows, columns], packed }) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const steps = new Uint8Array(await new Response(stream).arrayBuffer());

  const count = rows * columns;
  const size = steps.length / count;
  const whole = new Uint8Array(steps.length);
  let byte = 0;
  for (let plane = 0; plane < size; plane++) {
    for (let i = 0; i < count; i++) {
      byte = whole[i * size + plane] = (byte + steps[plane * count + i]) & 255;
    }
  }
  const values = size === 4 ? new Float32Array(whole.buffer) : new Float64Array(whole.buffer);
  return Array.from({ length: rows }, (_, i) => values.subarray(i * columns, (i + 1) * columns));
}

/** Unpacks in place. */
export async function unpack(data) {
  const pending = [];
  const visit = (parent) => {
    for (const [key, value] of Object.entries(parent)) {
      if (value === null || typeof value !== "object") continue;
      if ("packed" in value) pending.push(unpackMatrix(value).then((rows) => (parent[key] = rows)));
      else visit(value);
    }
  };
  visit(data);
  await Promise.all(pending);
  return data;
}

export const dataIn = (page) => JSON.parse(page.getElementById("data").textContent);
