// COCO's compressed run-length encoding, in which runs go down the columns.

/** The lengths of the runs, which are empty and filled by turns. */
export function runLengths(text) {
  const runs = [];
  for (let at = 0; at < text.length; ) {
    let value = 0;
    let shift = 0;
    let chunk;
    do {
      chunk = text.charCodeAt(at++) - 48;
      value |= (chunk & 0x1f) << shift;
      shift += 5;
    } while (chunk & 0x20 && at < text.length);
    if (chunk & 0x10) value |= -1 << shift;
    runs.push(runs.length > 2 ? value + runs[runs.length - 2] : value);
  }
  return runs;
}

/** Sets the mask's pixels to `rgba` in an ImageData of the mask's size. */
export function paintMask(image, counts, rgba) {
  const { width, height, data } = image;
  let start = 0;
  runLengths(counts).forEach((length, index) => {
    const end = Math.min(start + Math.max(length, 0), width * height);
    for (let at = start; index % 2 && at < end; at++) {
      data.set(rgba, 4 * ((at % height) * width + Math.floor(at / height)));
    }
    start = end;
  });
}
