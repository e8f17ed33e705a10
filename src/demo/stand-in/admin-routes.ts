import { mayUse, notFound, type Owned, Refusal, type Routes, type World } from "./world.ts";

const withoutIndex = (operation: Owned) => ({ ...operation, index: operation.id });

/** Accounts, operations, grants and the analyst's tree. */
export function adminRoutes(world: World): Routes {
  const { users, operations, bridges, tasks, requests } = world;
  const grantable = (type: string) => (type === "bridges" ? bridges : operations);
  return {
    async "POST /user_create"({ query, json }) {
      const { permission } = await json<{ permission: string[] }>();
      const id = query("user_id");
      users.set(id, { id, password: query("password"), admin: permission.includes("admin") });
    },
    "PATCH /user_update"({ query }) {
      const user = users.get(query("user_id"));
      if (!user) throw notFound("GulpUser", query("user_id"));
      Object.assign(user, { password: query("password"), token: undefined });
    },
    "POST /operation_create": ({ query, user }) => withoutIndex(world.createOperation(query("name"), user)),
    "GET /operation_get_by_id": ({ query, user }) => withoutIndex(operations.use(query("operation_id"), user)),
    "DELETE /operation_delete"({ query, user }) {
      const { id } = operations.use(query("operation_id"), user);
      const own = [...requests.values()].filter((request) => request.operation_id === id);
      if (query("force_delete") !== "true" && own.some((request) => request.status === "ongoing")) {
        throw new Refusal(400, "ValueError", `operation ${id} has running requests`);
      }
      for (const request of own) requests.delete(request.id);
      for (const task of tasks.values()) if (task.operation_id === id) tasks.delete(task.id);
      operations.delete(id);
    },
    "PATCH /object_add_granted_user"({ query, user }) {
      grantable(query("obj_type")).use(query("obj_id"), user).granted_user_ids.push(query("user_id"));
    },
    "PATCH /object_remove_granted_user"({ query, user }) {
      const thing = grantable(query("obj_type")).use(query("obj_id"), user);
      thing.granted_user_ids = thing.granted_user_ids.filter((id) => id !== query("user_id"));
    },
    "GET /query_operations": ({ user }) =>
      [...operations.values()]
        .filter((operation) => mayUse(user, operation))
        .map(({ id, index }) => ({
          id,
          contexts: [...Map.groupBy(index.sources.values(), (source) => source.context)].map(([name, own]) => ({
            name,
            plugins: [{ sources: own.map(({ id, name, ids }) => ({ id, name, doc_count: ids.size })) }],
          })),
        })),
    "GET /query_fields_by_source"({ query }) {
      const index = operations.get(query("operation_id"))?.index;
      const source = [...(index?.sources.values() ?? [])].find(({ id }) => id === query("source_id"));
      return Object.fromEntries(source?.offered.map((name) => [name, "keyword"]) ?? []);
    },
    "DELETE /source_delete"({ query }) {
      for (const { index } of operations.values()) {
        for (const [key, { id }] of index.sources) if (id === query("source_id")) index.sources.delete(key);
      }
    },
  };
}
