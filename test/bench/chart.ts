const ROW = 30;
const LABELS = 190;
const PANEL = 300;
const LONGEST_BAR = 220;

const PANELS = [
  { figure: "rate", title: "events a second (more is better)" },
  { figure: "micros", title: "CPU µs an event (less is better)" },
];

/** Two bar charts side by side, as SVG. */
export function chart(bars): string {
  const [width, height] = [LABELS + PANELS.length * PANEL, (bars.length + 1.5) * ROW];
  const text = (x, row, words, more = "") => `<text x="${x}" y="${(row + 1.75) * ROW}"${more}>${words}</text>`;
  const panels = PANELS.flatMap(({ figure, title }, column) => {
    const x = LABELS + column * PANEL;
    const most = Math.max(...bars.map((bar) => bar[figure]));
    const rows = bars.map((bar, row) => {
      const length = Math.round((bar[figure] / most) * LONGEST_BAR);
      const fill = bar.name === "gulp-bridge" ? "#1a7f64" : "#9aa4ae";
      const value = bar[figure].toLocaleString("en-US", { maximumSignificantDigits: 3 });
      return `<rect x="${x}" y="${(row + 1.25) * ROW}" width="${length}" height="20" fill="${fill}"/>${text(x + length + 6, row, value)}`;
    });
    return [text(x, -1, title, ' font-weight="bold"'), ...rows];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="13">`,
    "<title>Reading a journal: the bridge and its baselines</title>",
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...bars.map(({ name }, row) => text(LABELS - 8, row, name, ' text-anchor="end"')),
    ...panels,
    "</svg>\n",
  ].join("\n");
}
