const PAGE = 5000;

/** Reads a real Gulp's results where they are stored. */
export class OpenSearch {
  constructor(readonly url: string) {}

  async post(path: string, body = undefined) {
    const headers = { "content-type": "application/json" };
    const response = await fetch(`${this.url}/${path}`, { method: "POST", headers, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(`OpenSearch answered ${response.status}: ${await response.text()}`);
    return response.json();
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
