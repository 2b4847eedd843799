// Sorts and searches the table of sets; the cards follow it. Names are only ever written as text.
(() => {
  "use strict";
  const body = document.querySelector("#table tbody");
  const headings = [...document.querySelectorAll("#table thead th")];
  const cardList = document.getElementById("card-list");
  const search = document.getElementById("search");
  const found = document.getElementById("found");
  const collator = new Intl.Collator("en", { numeric: true, sensitivity: "base" });
  const lower = (text) => text.toLowerCase();

  const sets = JSON.parse(document.getElementById("index").textContent).map((entry, position) => {
    const row = body.rows[position];
    // A gene is found by its symbol, and by its name if that differs.
    const ranks = new Map();
    for (const names of [entry.genes, entry.names]) {
      names.forEach((name, rank) => ranks.has(lower(name)) || ranks.set(lower(name), rank));
    }
    return {
      row,
      ranks,
      card: document.getElementById(row.dataset.card),
      genes: entry.genes,
      words: entry.words.map(lower),
      cells: [...row.cells].map((cell) => ("value" in cell.dataset ? Number(cell.dataset.value) : cell.textContent.trim())),
      hits: [],
    };
  });
  const isGene = (name) => sets.some((set) => set.ranks.has(name));

  // The column that the reader has sorted by, and 1 or -1 for its direction.
  let sorting = null;

  function byColumn(first, second) {
    const [a, b] = [first, second].map((set) => set.cells[sorting.column]);
    const [aIsEmpty, bIsEmpty] = [a, b].map((value) => value === "" || Number.isNaN(value));
    if (aIsEmpty || bIsEmpty) return aIsEmpty - bIsEmpty;
    return sorting.direction * (typeof a === "number" ? (a > b) - (a < b) : collator.compare(a, b));
  }

  function byHits(first, second) {
    return second.hits.length - first.hits.length || (first.hits[0] ?? 0) - (second.hits[0] ?? 0);
  }

  function arrange() {
    const ordered = [...sets].sort(sorting ? byColumn : byHits);
    ordered.forEach((set, position) => {
      if (body.rows[position] === set.row) return;
      body.insertBefore(set.row, body.rows[position]);
      cardList.insertBefore(set.card, cardList.children[position]);
    });
  }

  // A whole name finds only that gene, so that CD4 does not bring CD40. One word that is no gene is taken as a start.
  function geneMatcher(query) {
    const words = isGene(query) ? [query] : query.split(/[\s,;]+/).filter(Boolean);
    if (words.length === 1 && !isGene(words[0])) {
      return (set) => [...set.ranks].filter(([name]) => name.startsWith(words[0])).map(([, rank]) => rank);
    }
    return (set) => words.filter((word) => set.ranks.has(word)).map((word) => set.ranks.get(word));
  }

  function describeHits(set) {
    const shown = set.hits.slice(0, 4).map((rank) => `${set.genes[rank]} (${rank + 1} of ${set.genes.length})`);
    return shown.join(", ") + (set.hits.length > shown.length ? ` and ${set.hits.length - shown.length} more` : "");
  }

  function filter() {
    const query = lower(search.value.trim());
    const ranksIn = geneMatcher(query);
    for (const set of sets) {
      set.hits = [...new Set(ranksIn(set))].sort((a, b) => a - b);
      const isShown = set.hits.length > 0 || set.words.some((word) => word.includes(query));
      set.row.hidden = set.card.hidden = !isShown;
      const mark = set.row.querySelector("mark");
      mark.textContent = describeHits(set);
      mark.hidden = set.hits.length === 0;
    }
    const nShown = sets.filter((set) => !set.row.hidden).length;
    found.textContent = query ? `${nShown || "None"} of ${sets.length} sets for “${search.value.trim()}”` : "";
    arrange();
  }

  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const firstDirection = heading.classList.contains("number") ? -1 : 1;
      sorting = { column, direction: sorting?.column === column ? -sorting.direction : firstDirection };
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sorting.direction > 0 ? "ascending" : "descending");
      arrange();
    });
  });

  // A link in the tree can lead to a card that the search has hidden.
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[href^='#card-']");
    if (link && document.getElementById(link.hash.slice(1)).hidden) {
      search.value = "";
      filter();
    }
  });

  search.addEventListener("input", filter);
  document.getElementById("controls").hidden = false;
})();
