package store_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// Two records are kept in a data folder, and one is found by the start of its number.
func Example() {
	dir, err := os.MkdirTemp("", "xrsbc")
	if err != nil {
		log.Fatal(err)
	}
	records, err := store.Open(store.Config{Dir: dir})
	if err != nil {
		log.Fatal(err)
	}
	for _, to := range []string{"sip:+15550100@example.com", "sip:+442079460018@example.com"} {
		call := record.New(time.Now(), time.Time{}, time.Now())
		call.To, call.End.Reason = to, record.Cancel
		records.Save(call)
	}
	if err := records.Close(context.Background()); err != nil {
		log.Fatal(err)
	}

	for call, err := range store.OpenLocal(dir).All(context.Background(), store.Query{Number: "+44"}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(call.To, call.End.Reason)
	}
	os.RemoveAll(dir)
	// Output: sip:+442079460018@example.com cancel
}
