package record_test

import (
	"encoding/json"
	"fmt"
	"log"

	"github.com/xrsbc/xrsbc/store/record"
)

// A consumer decodes a record, as from Redis. What is unknown stays nil.
func Example() {
	const text = `{"schema": 1, "from": "sip:alice@example.com", "mos_lq": 4.2, "mos_cq": null,
		"end": {"reason": "bye", "by": "callee", "sip_status": 200}}`
	var call record.Call
	if err := json.Unmarshal([]byte(text), &call); err != nil {
		log.Fatal(err)
	}
	fmt.Println(call.From, "hung up:", call.End.Reason == record.Bye && *call.End.By == record.Caller)
	fmt.Println("MOS-LQ:", *call.MOSLQ, "MOS-CQ known:", call.MOSCQ != nil)
	// Output:
	// sip:alice@example.com hung up: false
	// MOS-LQ: 4.2 MOS-CQ known: false
}
