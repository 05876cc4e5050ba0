"use strict";
// The moving skeleton: a perspective drawing on a canvas, which needs no WebGL.
(() => {
  const scene = data.skeleton;
  if (!scene) return;
  const byId = (id) => document.getElementById(id);
  const [canvas, slider, button, clock] = ["view", "scrub", "play", "clock"].map(byId);
  const player = document.querySelector(".player");
  const pen = canvas.getContext("2d");
  const last = scene.time.length - 1;
  const view = { frame: Math.round(last / 3), turn: 0.5, tilt: 0.22, playing: false };
  const point = (frame, index) => scene.points[frame].slice(3 * index, 3 * index + 3);
  const heights = scene.points.flatMap((row) => row.filter((_, index) => index % 3 === 1));
  const top = heights.reduce((a, b) => Math.max(a, b)), bottom = heights.reduce((a, b) => Math.min(a, b), scene.floor);
  const size = Math.max(top - bottom + 250, 600);

  function draw() {
    const ratio = devicePixelRatio, width = canvas.clientWidth, height = canvas.clientHeight;
    canvas.width = width * ratio;
    canvas.height = height * ratio;
    pen.scale(ratio, ratio);
    pen.lineCap = "round";
    const [cx, , cz] = point(view.frame, 0), cy = (top + bottom) / 2 + 40;
    const [c, s, ct, st] = [Math.cos(view.turn), Math.sin(view.turn), Math.cos(view.tilt), Math.sin(view.tilt)];
    const seen = ([x, y, z]) => {
      const across = c * (x - cx) - s * (z - cz), near = s * (x - cx) + c * (z - cz);
      const depth = ct * near + st * (y - cy), zoom = (0.9 * height / size) / (1 - depth / (4 * size));
      return [width / 2 + zoom * across, height / 2 - zoom * (ct * (y - cy) - st * near), depth, zoom];
    };
    const line = (a, b, color, thickness) => {
      pen.strokeStyle = color;
      pen.lineWidth = thickness;
      pen.beginPath();
      pen.moveTo(a[0], a[1]);
      pen.lineTo(b[0], b[1]);
      pen.stroke();
    };
    for (let step = -4; step <= 4; step++) {
      const x = (Math.round(cx / 250) + step) * 250, z = (Math.round(cz / 250) + step) * 250, y = scene.floor;
      line(seen([x, y, cz - 1125]), seen([x, y, cz + 1125]), "#d5dbe2", 1);
      line(seen([cx - 1125, y, z]), seen([cx + 1125, y, z]), "#d5dbe2", 1);
    }
    scene.lines
      .map(([a, b, color]) => [seen(point(view.frame, a)), seen(point(view.frame, b)), colors[color]])
      .sort((a, b) => a[0][2] + a[1][2] - b[0][2] - b[1][2])
      .forEach(([a, b, color]) => line(a, b, scene.muscles ? colors.grey : color, 5));
    const muscles = scene.muscles, row = muscles?.points[view.frame - muscles.first];
    let next = 0;
    // From pale blue at rest to red at an activation of a half or more.
    (row ? muscles.counts : []).forEach((count, muscle) => {
      const level = Math.min(muscles.levels[view.frame - muscles.first][muscle] / 50, 1);
      const color = `rgba(${110 + 110 * level}, ${150 - 130 * level}, ${220 - 190 * level}, ${0.4 + 0.6 * level})`;
      const ends = Array.from({ length: count }, () => seen(row.slice(3 * next, 3 * ++next)));
      ends.slice(1).forEach((end, index) => line(ends[index], end, color, 1.2 + 2.5 * level));
    });
    for (const [x, y, , zoom] of scene.heads.map((index) => seen(point(view.frame, index)))) {
      line([x, y], [x, y + 0.01], colors.ink, 0.095 * size * zoom);
    }
    const markers = byId("markers").checked ? scene.markers[view.frame] ?? [] : [];
    for (let first = 0; first < markers.length; first += 3) {
      const [x, y] = seen(markers.slice(first, first + 3));
      line([x, y], [x, y + 0.01], colors.amber, 5);
    }
    for (const rows of Object.values(scene.arrows)) {
      const row = rows[view.frame], reach = 0.4 * size / scene.weight;
      if (Math.hypot(...row.slice(3)) < 10) continue;
      const from = seen(row), to = seen([0, 1, 2].map((axis) => row[axis] + reach * row[3 + axis]));
      const angle = Math.atan2(from[1] - to[1], from[0] - to[0]);
      line(from, to, colors.green, 2.5);
      for (const side of [-0.4, 0.4]) {
        line(to, [to[0] + 10 * Math.cos(angle + side), to[1] + 10 * Math.sin(angle + side)], colors.green, 2.5);
      }
    }
    slider.value = view.frame;
    clock.textContent = `${scene.time[view.frame].toFixed(2)} s`;
    charts.forEach(placeCursors);
  }

  // The cycles of each side that a chart is drawn over; none for a chart over time.
  function cyclesOf(element) {
    const axis = data.charts[element.dataset.chart].axis;
    if (!axis.includes("gait cycle")) return axis === "time (s)" ? null : [];
    return scene.cycles.filter(([side]) => axis.startsWith("gait") || axis.startsWith(side));
  }

  // A line in every chart at the skeleton's moment: its time, or each side's place in its cycle.
  function placeCursors(element) {
    const axis = element._fullLayout?.xaxis, time = scene.time[view.frame], cycles = cyclesOf(element);
    if (!axis) return;
    const places = cycles
      ? cycles.filter(([, start, end]) => start <= time && time < end)
        .map(([side, start, end]) => [100 * (time - start) / (end - start), side])
      : [[time, "ink"]];
    element.querySelectorAll(".cursor").forEach((cursor) => cursor.remove());
    for (const [x, color] of places.filter(([x]) => x >= axis.range[0] && x <= axis.range[1])) {
      const cursor = element.appendChild(document.createElement("div")), size = element._fullLayout._size;
      cursor.className = "cursor";
      cursor.style.cssText = `left: ${axis._offset + axis.l2p(x)}px; top: ${size.t}px; height: ${size.h}px; background: ${colors[color]}`;
    }
  }

  // A click in a chart takes the skeleton to that moment, and keeps it in sight.
  function follow(element, x) {
    const cycles = cyclesOf(element), now = scene.time[view.frame];
    const [, start, end] = cycles?.find(([, start, end]) => start <= now && now < end) ?? cycles?.[0] ?? [];
    const time = cycles ? start + (end - start) * x / 100 : x;
    if (Number.isNaN(time)) return;
    const later = scene.time.findIndex((own) => own >= time - 1e-4);
    play(false);
    view.frame = later < 0 ? last : later;
    player.classList.toggle("floating", player.parentElement.getBoundingClientRect().bottom < 0);
    draw();
  }

  let request = 0;
  function play(playing) {
    view.playing = playing;
    button.textContent = playing ? "Pause" : "Play";
    cancelAnimationFrame(request);
    let position = view.frame, before = null;
    const advance = (now) => {
      const rate = last / (scene.time[last] - scene.time[0]) || 0;
      position = (position + rate * byId("pace").value * (now - (before ?? now)) / 1000) % (last + 1);
      before = now;
      view.frame = Math.floor(position);
      draw();
      request = requestAnimationFrame(advance);
    };
    if (playing) request = requestAnimationFrame(advance);
  }

  let grip = null;
  slider.max = last;
  button.onclick = () => play(!view.playing);
  slider.oninput = () => { play(false); view.frame = Number(slider.value); draw(); };
  canvas.onpointerdown = (event) => { grip = event; canvas.setPointerCapture(event.pointerId); };
  canvas.onpointerup = canvas.onpointercancel = () => { grip = null; };
  canvas.onpointermove = (event) => {
    if (!grip) return;
    view.turn -= (event.clientX - grip.clientX) / 120;
    view.tilt = Math.min(Math.max(view.tilt + (event.clientY - grip.clientY) / 160, 0), Math.PI / 2);
    grip = event;
    draw();
  };
  for (const preset of document.querySelectorAll("[data-turn]")) {
    preset.onclick = () => { view.turn = Number(preset.dataset.turn); view.tilt = 0.05; draw(); };
  }
  byId("markers").onchange = draw;
  byId("markers").parentElement.hidden = !scene.markers.length;
  byId("dock").onclick = () => player.classList.remove("floating");
  new IntersectionObserver(([place]) => place.isIntersecting && byId("dock").click()).observe(player.parentElement);
  addEventListener("chartdrawn", ({ detail: element }) => {
    element.on("plotly_click", ({ points }) => follow(element, points[0].x));
    element.on("plotly_afterplot", () => placeCursors(element));
    placeCursors(element);
  });
  new ResizeObserver(draw).observe(canvas);
})();
