// The slice viewer. It draws as report/slices.py does; if it cannot start, the still pictures stay.
(async () => {
  "use strict";
  if (!window.DecompressionStream) return;
  const data = JSON.parse(document.getElementById("data").textContent);
  const { shape, fine, style } = data;
  const NO_DATA = 0, UNSELECTED = 1, POSITIVE = 2, NEGATIVE = 3, MARGIN = 1, LESION = 2, NEGATIVE_BIT = 128;

  async function unpack(text) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  async function readAtlas() {
    const image = new Image();
    await new Promise((resolve) => { image.onload = resolve; image.src = data.background; });
    const pen = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height }).getContext("2d");
    pen.drawImage(image, 0, 0);
    const sheet = pen.getImageData(0, 0, image.width, image.height).data;
    const grey = new Uint8Array(fine[0] * fine[1] * fine[2]);
    for (let x = 0, k = 0; x < fine[0]; x++)
      for (let y = 0; y < fine[1]; y++) {
        const start = ((x >> 4) * fine[1] + y) * image.width + (x & 15) * fine[2];
        for (let z = 0; z < fine[2]; z++) grey[k++] = sheet[4 * (start + z)];
      }
    return grey;
  }

  const [codes, lesion, background] = await Promise.all([unpack(data.codes), data.lesion && unpack(data.lesion), readAtlas()]);
  const tally = new Uint32Array(NEGATIVE_BIT);
  for (let k = 0; k < codes.length; k++) tally[codes[k] % NEGATIVE_BIT]++;
  const figures = [...document.querySelectorAll("#main figure")];
  const slider = document.getElementById("beta");
  const inPlane = (axis) => [0, 1, 2].filter((other) => other !== axis);
  const pixelsAlong = (axis) => Math.max(1, Math.round(shape[axis] * data.spacing[axis] * data.perMm));
  const clamp = (index, axis) => Math.min(shape[axis] - 1, Math.max(0, index));
  let at = [...data.at], stop = data.stop;

  function cut(volume, size, axis) {
    const [across, up] = inPlane(axis), width = pixelsAlong(across), height = pixelsAlong(up);
    const stride = [size[1] * size[2], size[2], 1], plane = new Uint8Array(width * height);
    const start = Math.floor((at[axis] + 0.5) * size[axis] / shape[axis]) * stride[axis];
    for (let row = 0, k = 0; row < height; row++) {
      const line = start + Math.floor((height - row - 0.5) * size[up] / height) * stride[up];
      for (let column = 0; column < width; column++)
        plane[k++] = volume[line + Math.floor((width - column - 0.5) * size[across] / width) * stride[across]];
    }
    return plane;
  }

  function mark(code) {
    if (!code) return NO_DATA;
    return code % NEGATIVE_BIT - 1 <= stop ? UNSELECTED : code >= NEGATIVE_BIT ? NEGATIVE : POSITIVE;
  }

  function draw(figure) {
    const axis = Number(figure.dataset.axis), [across, up] = inPlane(axis), canvas = figure.querySelector("canvas");
    const width = canvas.width = pixelsAlong(across), height = canvas.height = pixelsAlong(up);
    const marks = cut(codes, shape, axis).map(mark), grey = cut(background, fine, axis);
    const outline = lesion && cut(lesion, fine, axis), image = new ImageData(width, height);
    const edge = (plane, k, d, least) =>
      plane[k] >= least && !(plane[k - d] >= least && plane[k + d] >= least && plane[k - d * width] >= least && plane[k + d * width] >= least);
    for (let k = 0; k < marks.length; k++) {
      const diagonal = k % width + Math.floor(k / width);
      let under = grey[k], colour = style.hatch, cover = 0;
      if (marks[k] === NO_DATA) {
        under *= style.dimming;
        cover = diagonal % style.hatchEvery < style.hatchWidth ? 1 : 0;
      } else if (marks[k] !== UNSELECTED) {
        colour = marks[k] === POSITIVE ? style.positive : style.negative;
        cover = edge(marks, k, 1, POSITIVE) ? 1 : style.opacity;
      }
      if (outline && (edge(outline, k, 4, LESION) || edge(outline, k, 1, MARGIN))) [under, cover] = [0, 0];
      if (outline && (edge(outline, k, 3, LESION) || (edge(outline, k, 1, MARGIN) && !(Math.floor(diagonal / style.dashEvery) % 2))))
        [colour, cover] = [style.lesion, 1];
      for (let c = 0; c < 3; c++) image.data[4 * k + c] = under + cover * (colour[c] - under);
      image.data[4 * k + 3] = 255;
    }
    const pen = canvas.getContext("2d");
    pen.putImageData(image, 0, 0);
    const x = width * (1 - (at[across] + 0.5) / shape[across]), y = height * (1 - (at[up] + 0.5) / shape[up]);
    pen.fillStyle = "#fff9";
    for (const box of [[0, y, x - 12, 1], [x + 12, y, width, 1], [x, 0, 1, y - 12], [x, y + 12, 1, height]]) pen.fillRect(...box);
    const mm = data.affine && Math.round([...at, 1].reduce((sum, index, i) => sum + index * data.affine[axis][i], 0));
    figure.querySelector("[data-caption]").textContent = data.affine ? `${"xyz"[axis]} = ${mm} mm` : `slice ${at[axis] + data.origin[axis]}`;
    figure.querySelector(".gauge i")?.style.setProperty("left", `${100 * (1 - (at[0] + 0.5) / shape[0])}%`);
  }

  function show() {
    figures.forEach(draw);
    const voxels = tally.slice(stop + 2).reduce((sum, count) => sum + count, 0).toLocaleString("en-US");
    const now = { ...data.stops[stop], voxels };
    for (const tile of document.querySelectorAll("[data-figure]")) tile.textContent = now[tile.dataset.figure];
    document.getElementById("moved").hidden = stop === data.stop;
    if (slider) [slider.value, document.getElementById("level").value] = [stop, now.level];
  }

  function go(toAt, toStop) {
    [at, stop] = [toAt.map(clamp), toStop];
    show();
  }

  for (const figure of figures) {
    const axis = Number(figure.dataset.axis), [across, up] = inPlane(axis), canvas = figure.querySelector("canvas");
    const step = (event, by) => { event.preventDefault(); go(at.map((index, i) => index + (i === axis ? by : 0)), stop); };
    canvas.onpointerdown = canvas.onpointermove = (event) => {
      if (event.buttons !== 1) return;
      const box = canvas.getBoundingClientRect(), to = [...at];
      to[across] = Math.floor((box.right - event.clientX) / box.width * shape[across]);
      to[up] = Math.floor((box.bottom - event.clientY) / box.height * shape[up]);
      go(to, stop);
    };
    // Only once it has been clicked, so that the page can be scrolled past it.
    canvas.onwheel = (event) => { if (document.activeElement === canvas) step(event, -Math.sign(event.deltaY)); };
    canvas.onkeydown = (event) => {
      const by = { ArrowUp: 1, ArrowRight: 1, ArrowDown: -1, ArrowLeft: -1 }[event.key];
      if (by) step(event, by);
    };
  }
  for (const row of document.querySelectorAll("tr[data-at]")) {
    row.onclick = () => {
      go(JSON.parse(row.dataset.at), stop);
      document.getElementById("main").scrollIntoView({ block: "nearest" });
    };
    row.onkeydown = (event) => { if (event.key === "Enter") row.click(); };
  }
  if (slider) {
    slider.oninput = () => go(at, Number(slider.value));
    document.getElementById("reset").onclick = () => go(at, data.stop);
  }
  // Paper shows the still pictures, so the captions and figures must be theirs.
  let beforePrinting = [at, stop];
  addEventListener("beforeprint", () => { beforePrinting = [at, stop]; go(data.at, data.stop); });
  addEventListener("afterprint", () => go(...beforePrinting));
  show();
  document.body.classList.add("live");
})();
