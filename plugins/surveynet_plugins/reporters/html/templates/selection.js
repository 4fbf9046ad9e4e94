// One selection, shared by the findings, the map and the tables.

const dataOf = (id) => JSON.parse(document.getElementById(id).textContent);
const mapData = dataOf("map-data"), trails = dataOf("trail-data");
const observationSources = trails.Record?.find(([label]) => label === "Source")?.[1] ?? [];
const selectionBar = document.getElementById("selection");
const sheets = [...document.querySelectorAll(".sheet")].map((section) => new Sheet(section, chooseRow));
const observations = sheets.find((sheet) => sheet.section.id === "observations");
const networkMap = mapData && new NetworkMap(document.getElementById("map"), mapData, (points) => choosePoints(points, false));

const nameOf = (point) => mapData?.names[point] ?? "";
const legsOf = (points) => points.slice(1).map((point, leg) => [points[leg], point]);

/** `isSelected(sheet, entry)` says which rows belong to the selection. */
function select({ title = "", detail = "", points = [], pairs = [], isSelected = () => false, reveal, anchor }) {
  // Rows may appear above the one that was clicked, which must stay under the pointer.
  const top = anchor?.getBoundingClientRect().top;
  document.querySelector(".finding.selected")?.classList.remove("selected");
  for (const sheet of sheets) sheet.select((entry) => isSelected(sheet, entry));
  if (anchor) scrollBy(0, anchor.getBoundingClientRect().top - top);
  networkMap?.show({ points: new Set(points), pairs }, reveal);

  const links = sheets.filter((sheet) => sheet.selected.length).map((sheet) => {
    const onclick = (event) => {
      const row = sheet.shown.find((shown) => shown.matches(".selected"));
      if (!row) return;
      event.preventDefault();
      row.scrollIntoView({ block: "center" });
      row.focus();
    };
    return element("a", { href: `#${sheet.section.id}`, onclick }, `${sheet.title} (${sheet.selected.length})`);
  });
  if (networkMap) links.unshift(element("a", { href: "#map" }, "Map"));
  selectionBar.hidden = !title;
  selectionBar.firstChild.replaceChildren(element("b", {}, title), " ", detail);
  selectionBar.lastChild.replaceChildren(...links, element("button", { type: "button", onclick: () => select({}) }, "Clear"));
}

/** Select a point, the line between two, or nothing. */
function choosePoints(points, reveal, anchor) {
  if (!points.length) return select({});
  const isSelected = (_, entry) => points.every((point) => entry.points.includes(point));
  const exact = (entry) => entry.points.length === points.length && isSelected(null, entry);
  let detail = "";
  if (points.length === 1) {
    const sheet = sheets.find(({ rows }) => rows.some(exact));
    detail = sheet?.describe(sheet.rows.find(exact)) ?? "";
  } else {
    const [start, end, family, worst] = mapData?.layers.lines ?? [[]];
    detail = [...start.keys()].filter((line) => points.includes(start[line]) && points.includes(end[line]))
      .map((line) => mapData.families[family[line]][0] + (worst[line] < 0 ? "" : `: |w| ${worst[line].toFixed(2)}`))
      .join(" · ");
  }
  const title = `${points.length === 1 ? "Point" : "Line"} ${points.map(nameOf).join(" – ")}`;
  select({ title, detail, points, pairs: legsOf(points), isSelected, reveal, anchor });
}

function chooseRow(sheet, entry) {
  const points = [...new Set(entry.points)];
  if (sheet === observations) sheet.toggleTrail(entry, trails);
  if (sheet !== observations && points.length <= 2) return choosePoints(points, true, entry.row);
  select({
    title: entry.row.cells[0].textContent, detail: points.slice(0, 12).map(nameOf).join(" – "),
    points, pairs: legsOf(entry.points), reveal: true, anchor: entry.row,
    isSelected: (_, other) => other === entry || (other.points.length === 1 && points.includes(other.points[0])),
  });
}

for (const finding of document.querySelectorAll(".finding")) {
  const points = new Set(JSON.parse(finding.dataset.points)), sources = new Set(JSON.parse(finding.dataset.sources));
  const cited = new Set(sources.size ? observations?.rows.filter(({ index }) => sources.has(observationSources[index])) : []);
  if (!points.size && !cited.size) continue;
  finding.prepend(element("button", { type: "button" }, "Show"));
  finding.onclick = (event) => {
    if (!event.target.closest("button") && !getSelection().isCollapsed) return;
    select({
      title: "Finding", detail: finding.querySelector("p").firstChild.textContent, points, reveal: true,
      pairs: [...cited].flatMap((entry) => legsOf(entry.points)),
      isSelected: (sheet, entry) => (sheet === observations && cited.size
        ? cited.has(entry)
        : entry.points.length > 0 && entry.points.every((point) => points.has(point))),
    });
    finding.classList.add("selected");
  };
}

addEventListener("keydown", (event) => event.key === "Escape" && select({}));
