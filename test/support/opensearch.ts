const PAGE = 5000;

/** Reads a real Gulp's results where they are stored. */
export class OpenSearch {
  #template: object | undefined;

  constructor(readonly url: string) {}

  async post(path: string, body = undefined, method = "POST") {
    const headers = { "content-type": "application/json" };
    const response = await fetch(`${this.url}/${path}`, { method, headers, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(`OpenSearch answered ${response.status}: ${await response.text()}`);
    return response.json();
  }

  /** Keeps the template that Gulp has given an operation's index. */
  async learnIndex(index: string) {
    const { index_templates } = await this.post(`_index_template/${index}-template`, undefined, "GET");
    this.#template = index_templates[0].index_template;
  }

  /** Makes an index from that template, if it is known. Gulp takes seconds to parse it anew for each operation. */
  async copyIndex(index: string): Promise<boolean> {
    if (!this.#template) return false;
    await this.post(`_index_template/${index}-template`, { ...this.#template, index_patterns: [index] }, "PUT");
    await this.post(`_data_stream/${index}`, undefined, "PUT");
    return true;
  }

  refresh(index: string) {
    return this.post(`${index}/_refresh`);
  }

  async countEvents(index: string): Promise<number> {
    await this.refresh(index);
    const query = { bool: { must_not: { term: { "event.code": "gulp-bridge" } } } };
    return (await this.post(`${index}/_count`, { query })).count;
  }

  async documents(index: string, fields = undefined, query = { match_all: {} }) {
    await this.refresh(index);
    const found = [];
    let page = await this.post(`${index}/_search?scroll=30s`, {
      size: PAGE,
      query,
      sort: ["_doc"],
      _source: fields ?? true,
    });
    for (;;) {
      for (const hit of page.hits.hits) found.push(hit._source);
      if (page.hits.hits.length < PAGE) break;
      page = await this.post("_search/scroll", { scroll: "30s", scroll_id: page._scroll_id });
    }
    await fetch(`${this.url}/_search/scroll/${page._scroll_id}`, { method: "DELETE" });
    return found;
  }
}
