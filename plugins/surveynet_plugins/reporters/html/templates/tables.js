// Sorting, filtering and paging of the tables, which are complete without this script.

const FIRST_ROWS = 25;
const MORE_ROWS = 500;
const collator = new Intl.Collator("en", { numeric: true });

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

class Sheet {
  constructor(section, onChoose) {
    this.section = section;
    this.title = section.querySelector("h2").textContent;
    this.body = section.querySelector("tbody");
    this.headings = [...section.querySelectorAll("th")];
    this.rows = [...this.body.rows].map((row, index) => ({
      row, index, points: row.dataset.p ? row.dataset.p.split(" ").map(Number) : [],
    }));
    this.order = this.rows;
    this.selected = [];
    this.limit = this.rows.length <= 2 * FIRST_ROWS ? Infinity : FIRST_ROWS;
    this.addControls();
    const choose = (event) => {
      const entry = this.rows.find(({ row }) => row === event.target.closest("tr"));
      if (entry?.points.length) onChoose(this, entry);
    };
    // Dragging over figures to copy them is not a choice.
    this.body.onclick = (event) => getSelection().isCollapsed && choose(event);
    this.body.onkeydown = (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (step) this.shown[this.shown.indexOf(event.target) + step]?.focus();
      else if (event.key === "Enter" || event.key === " ") choose(event);
      else return;
      event.preventDefault();
    };
    this.refresh();
  }

  addControls() {
    this.headings.forEach((heading, column) => {
      const label = heading.querySelector("span");
      if (!label || this.rows.length < 3) return;
      // A browser does not repeat buttons on later sheets of paper, so print shows this instead.
      heading.dataset.label = label.textContent;
      label.replaceWith(element("button", { type: "button", onclick: () => this.sort(column) }, label.textContent));
    });
    const oninput = () => this.refresh();
    this.search = element("input", { type: "search", placeholder: "Filter", ariaLabel: `Filter ${this.title}`, oninput });
    this.onlyFailed = element("input", { type: "checkbox", oninput });
    this.count = element("span", { role: "status" });
    this.more = element("button", { type: "button" });
    this.more.onclick = () => {
      this.limit += MORE_ROWS;
      this.refresh();
    };
    this.footer = element("p", { className: "more" }, this.count, this.more);
    this.section.append(this.footer);
    if (this.rows.length < 6) return;
    const failed = this.body.querySelector(".failed") ? [element("label", {}, this.onlyFailed, " Flagged only")] : [];
    this.section.querySelector(".head").append(element("div", { className: "tools" }, ...failed, this.search));
  }

  /** Ascending, then descending, then the original order. Empty cells come last. */
  sort(column) {
    const heading = this.headings[column];
    const direction = { null: "ascending", ascending: "descending" }[heading.getAttribute("aria-sort")];
    for (const other of this.headings) other.removeAttribute("aria-sort");
    this.order = this.rows;
    if (direction) {
      heading.setAttribute("aria-sort", direction);
      const sign = direction === "ascending" ? 1 : -1;
      const texts = this.rows.map(({ row }) => row.cells[column].textContent);
      const values = texts.map((text) => (heading.matches(".t") ? NaN : numberIn(text)));
      this.order = [...this.rows].sort(({ index: a }, { index: b }) =>
        !texts[a] - !texts[b] || sign * (values[a] - values[b] || collator.compare(texts[a], texts[b])));
    }
    this.body.replaceChildren();
    for (const { row, trail } of this.order) this.body.append(row, ...(trail ? [trail] : []));
    this.refresh();
  }

  /** Show the first rows that match every word of the filter, and the selected ones. */
  refresh() {
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const selected = new Set(this.selected.slice(0, MORE_ROWS));
    let matches = 0;
    this.shown?.[0]?.setAttribute("tabindex", -1);
    this.shown = [];
    for (const entry of this.order) {
      const { row, trail } = entry;
      if (words.length) entry.text ??= [...row.cells].map((cell) => cell.textContent.toLowerCase()).join(" ");
      const match = words.every((word) => entry.text.includes(word)) &&
        (!this.onlyFailed.checked || row.classList.contains("failed"));
      const shown = match && (matches++ < this.limit || selected.has(entry));
      for (const part of trail ? [row, trail] : [row]) {
        if (part.hidden === match) part.hidden = !match;
        part.classList.toggle("shown", shown);
      }
      if (shown && entry.points.length) row.tabIndex = this.shown.length ? -1 : 0;
      if (shown) this.shown.push(row);
    }
    const filtered = matches < this.rows.length, left = matches - this.shown.length;
    const [shown, matching, all] = [this.shown.length, matches, this.rows.length].map((n) => n.toLocaleString("en"));
    this.count.textContent = filtered ? `Filtered: ${matching} of ${all} rows` : `${shown} of ${all} rows`;
    this.more.textContent = left > MORE_ROWS ? `Show ${MORE_ROWS} more` : "Show all";
    this.more.hidden = !left;
    this.footer.hidden = !left && !filtered;
    this.footer.classList.toggle("filtered", filtered);
  }

  select(isSelected) {
    const before = this.selected;
    for (const { row } of before) row.classList.remove("selected");
    this.selected = this.order.filter(isSelected);
    for (const { row } of this.selected) row.classList.add("selected");
    if (before.length || this.selected.length) this.refresh();
  }

  /** A row in words, for the selection bar. */
  describe({ row }) {
    return this.headings.flatMap((heading, column) => {
      const value = row.cells[column].textContent, [name, unit] = [...heading.children];
      if (!column || !value) return [];
      return heading.matches(".t") ? value : `${name.textContent} ${value} ${unit?.textContent ?? ""}`.trim();
    }).join(" · ");
  }

  /** Open or close an observation's trail under its row. */
  toggleTrail(entry, trails) {
    entry.row.setAttribute("aria-expanded", !entry.trail);
    if (entry.trail) {
      entry.trail.remove();
      entry.trail = null;
      return;
    }
    const groups = Object.entries(trails).map(([title, steps]) => {
      const terms = steps.filter(([, texts]) => texts[entry.index])
        .flatMap(([label, texts]) => [element("dt", {}, label), element("dd", {}, texts[entry.index])]);
      return terms.length ? element("div", {}, element("h3", {}, title), element("dl", {}, ...terms)) : "";
    });
    const cell = element("td", { colSpan: this.headings.length }, element("div", {}, ...groups));
    entry.trail = element("tr", { className: "trail shown" }, cell);
    entry.row.after(entry.trail);
  }
}

/** The value of a number, of a ratio 1:N, or of degrees-minutes-seconds. */
function numberIn(text) {
  const angle = /^(-?)(\d+)-(\d+)-([\d.]+)$/.exec(text);
  if (!angle) return Number(text.replace(/^1:/, ""));
  return (angle[1] ? -1 : 1) * (Number(angle[2]) + angle[3] / 60 + angle[4] / 3600);
}
