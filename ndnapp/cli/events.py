"""Every event that a node or an office counts. Prometheus sees a rise only in a series that it knew at zero."""

_BOTH = """
dropped_malformed dropped_not_subscribed dropped_over_share dropped_oversize_answer dropped_queue_full
dropped_too_many_requests dropped_unexpected dropped_unsendable internal_errors pieces_sent_again
radio_frames_of_others
received replies_refused server_faults shed_connections
"""
_NODE = """
dropped_false_key dropped_false_root dropped_flooded_queues dropped_forged_reply dropped_no_subscriber
dropped_oldest_session dropped_order_book dropped_parcel_store_full dropped_repeat dropped_table_full
dropped_too_many_warnings hellos_refused marked_crowded marked_surplus
parcels_expired parcels_taken published_down
puzzles_set relayed_up sessions_accepted statements_refused statements_signed subscriptions_expired
subscriptions_refused subscriptions_stale traces_refused traces_taken unanswered
"""
_OFFICE = """
calls_owned calls_provisional calls_stood_down calls_taken calls_transferred calls_transferring
dropped_conversation_full dropped_store_failed dropped_erased dropped_unknown_generation
dropped_others_exercise dropped_worker_died exercise_calls_taken
frames_repeated not_for_us opened opened_outside_area put_off replays replays_unanswered
"""
EVENTS = {"node": (_BOTH + _NODE).split(), "office": (_BOTH + _OFFICE).split()}
