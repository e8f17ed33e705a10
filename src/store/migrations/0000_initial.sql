CREATE TABLE `batches` (
	`task` integer NOT NULL,
	`end` integer NOT NULL,
	`count` integer NOT NULL,
	`size` integer NOT NULL,
	`bytes_before` integer NOT NULL,
	`read_at` integer NOT NULL,
	`novel` integer NOT NULL,
	`checksum` integer NOT NULL,
	`data` blob NOT NULL,
	PRIMARY KEY(`task`, `end`),
	FOREIGN KEY (`task`) REFERENCES `tasks`(`key`) ON UPDATE no action ON DELETE cascade
);
--> statement-breakpoint
CREATE TABLE `dead_letters` (
	`id` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`task` integer NOT NULL,
	`destination` text NOT NULL,
	`at` integer NOT NULL,
	`reason` text NOT NULL,
	`document` text NOT NULL,
	FOREIGN KEY (`task`) REFERENCES `tasks`(`key`) ON UPDATE no action ON DELETE cascade
);
--> statement-breakpoint
CREATE INDEX `dead_letters_owner` ON `dead_letters` (`task`,`destination`);--> statement-breakpoint
CREATE TABLE `field_names` (
	`operation_id` text NOT NULL,
	`name` text NOT NULL,
	PRIMARY KEY(`operation_id`, `name`)
);
--> statement-breakpoint
CREATE TABLE `offsets` (
	`task` integer NOT NULL,
	`destination` text NOT NULL,
	`next` integer DEFAULT 0 NOT NULL,
	`claimed` integer DEFAULT 0 NOT NULL,
	`confirmed` integer DEFAULT 0 NOT NULL,
	`dead` integer DEFAULT 0 NOT NULL,
	`skipped` integer DEFAULT 0 NOT NULL,
	PRIMARY KEY(`task`, `destination`),
	FOREIGN KEY (`task`) REFERENCES `tasks`(`key`) ON UPDATE no action ON DELETE cascade
);
--> statement-breakpoint
CREATE TABLE `open_requests` (
	`id` text PRIMARY KEY NOT NULL,
	`sent_at` integer NOT NULL
);
--> statement-breakpoint
CREATE TABLE `receipts` (
	`task` integer NOT NULL,
	`key` text NOT NULL,
	`expires_at` integer NOT NULL,
	PRIMARY KEY(`task`, `key`),
	FOREIGN KEY (`task`) REFERENCES `tasks`(`key`) ON UPDATE no action ON DELETE cascade
);
--> statement-breakpoint
CREATE INDEX `receipts_expiry` ON `receipts` (`expires_at`);--> statement-breakpoint
CREATE TABLE `registration` (
	`bridge_id` text,
	`token_hash` text NOT NULL,
	`former_id` text
);
--> statement-breakpoint
CREATE TABLE `tasks` (
	`key` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`id` text NOT NULL,
	`epoch` text NOT NULL,
	`bridge_id` text,
	`operation_id` text NOT NULL,
	`operation_stamp` integer,
	`plugin_params` text NOT NULL,
	`status` text NOT NULL,
	`error` text,
	`status_at` integer NOT NULL,
	`report_due` integer DEFAULT false NOT NULL,
	`started_at` integer NOT NULL,
	`recovered` integer DEFAULT false NOT NULL,
	`position` text,
	`events` integer DEFAULT 0 NOT NULL,
	`bytes` integer DEFAULT 0 NOT NULL,
	`filtered` integer DEFAULT 0 NOT NULL,
	`gaps` integer DEFAULT 0 NOT NULL,
	`newest` integer
);
--> statement-breakpoint
CREATE UNIQUE INDEX `tasks_id_unique` ON `tasks` (`id`);