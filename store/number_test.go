package store

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/store/record"
)

func TestNumbersAreFoundHoweverTheyAreWritten(t *testing.T) {
	t.Parallel()
	s, readers := bothReaders(t)
	addresses := []string{
		"sip:+1-555-0100@example.net", "<sip:%2B15550100@example.net;user=phone>", "tel:+1-555-0100",
		"sip:02079460018@example.net", `"Ann" <tel:(020)7946.0018;phone-context=+44>`,
		"sip:1-800-FLOWERS@example.net", "sip:ann.lee@example.net", "sip:%2A21%23@example.net", "sip:15550101@example.net",
		"sip:10.0.0.1", "sip:10001@example.net",
	}
	searches := map[string][]int{
		"+15550100": {0, 1, 2}, "1 (555) 010": {0, 1, 2, 8}, "tel:+1-555-0100": {0, 1, 2}, "%2B1555": {0, 1, 2, 8},
		"020 7946 0018": {3, 4}, "*21#": {7}, "155501000": nil, "555": nil, "-": nil,
		// Only a telephone number has separators (RFC 3966 §5.1.1), and what is typed as it was sent is always found.
		"annlee": nil, "ann.": {6}, "1-800": {5}, "1800": nil, "%2": {1, 7}, "(": {4},
		"1000": {10}, "10.0.0.1": {9},
	}
	followed := map[string]records{}
	for name, r := range readers {
		var err error
		followed[name], err = r.Follow(t.Context(), Query{Number: "+15550100"})
		must(t, err)
	}
	var ids []string
	for n, address := range addresses {
		c := call(n)
		*[]*string{&c.From, &c.To}[n%2] = address
		ids = append(ids, c.ID)
		s.Save(c)
	}
	awaitCount(t, s.metrics.published, len(ids))
	search := func() {
		for name, r := range readers {
			for typed, numbers := range searches {
				var want []string
				for _, n := range numbers {
					want = append(want, ids[n])
				}
				if got := oldestFirst(t, r.All(t.Context(), Query{Number: typed})); !slices.Equal(got, want) {
					t.Errorf("%q from %s finds %v, want %v", typed, name, got, want)
				}
			}
		}
	}
	search()
	catchUp(t, s) // From now on Redis answers from its index.
	search()
	for name := range readers {
		next, stop := iter.Pull2(followed[name])
		defer stop()
		for _, want := range ids[:3] {
			if c, err, _ := next(); err != nil || c.ID != want {
				t.Fatalf("following %s gave %v, %v; want %s", name, c, err, want)
			}
		}
	}
}

func TestDialledRoutedAndAssertedNumbersAreFound(t *testing.T) {
	t.Parallel()
	s, readers := bothReaders(t)
	followed := map[string]records{}
	for name, r := range readers {
		var err error
		followed[name], err = r.Follow(t.Context(), Query{Number: "44161"})
		must(t, err)
	}
	plain, rewritten := call(0), call(1)
	plain.To, plain.Dialled, plain.Routed = "sip:9001@example.net", new("9001"), new("9001")
	rewritten.To, rewritten.Dialled, rewritten.Routed, rewritten.Asserted = "sip:9002@example.net", new("0161496"), new("+44161496"), new("+3312")
	s.Save(plain)
	s.Save(rewritten)
	s.Save(rewritten)
	awaitCount(t, s.metrics.published, 2)
	for name, r := range readers {
		for typed, want := range map[string][]string{
			"900": {plain.ID, rewritten.ID}, "0161 4": {rewritten.ID}, "+44161496": {rewritten.ID}, "331": {rewritten.ID}, "161": nil,
		} {
			if got := oldestFirst(t, r.All(t.Context(), Query{Number: typed})); !slices.Equal(got, want) {
				t.Errorf("%q from %s finds %v, want %v", typed, name, got, want)
			}
		}
		for c, err := range followed[name] {
			if err != nil || c.ID != rewritten.ID {
				t.Errorf("following %s gave %v, %v; want %s", name, c, err, rewritten.ID)
			}
			break
		}
	}

	var left int
	_, err := s.db.Exec(`DELETE FROM calls`)
	must(t, err)
	must(t, s.db.QueryRow(`SELECT count(*) FROM other_numbers`).Scan(&left))
	if left != 0 {
		t.Errorf("%d numbers outlived their records", left)
	}
}

// Each number has a block to itself, so that no other makes up for a range that the index was not asked about.
func TestIndexFindsEverySpelling(t *testing.T) {
	t.Parallel()
	dir, random := t.TempDir(), rand.New(rand.NewPCG(2, 3))
	db, err := openDatabase(Config{Dir: dir}, migrations)
	must(t, err)
	defer func() { must(t, db.close()) }()
	type number struct{ digits, written, id string }
	var numbers []number
	for n := range 40 {
		c, digits, written := call(n), "", []string{"", "+", "%2B", "%2b"}[random.IntN(4)]
		for range 1 + random.IntN(maxDigits+4) {
			digit := fmt.Sprint(random.IntN(3))
			digits += digit
			if random.IntN(8) == 0 {
				written += []string{"-", ".", "(", ")", "%20", "%2D", "%3"}[random.IntN(7)]
			}
			written += digit
		}
		c.To = "sip:" + written + "@example.net"
		numbers = append(numbers, number{digits, written, c.ID})
		_, err := db.insert(batch{rows: []row{{c, fmt.Sprintf(`{"id":%q}`, c.ID)}}}, localOnly)
		must(t, err)
		_, err = db.Exec(`UPDATE sqlite_sequence SET seq = seq + ?`, 1<<blockBits)
		must(t, err)
	}
	find := func(typed string) []string {
		return oldestFirst(t, OpenLocal(dir).All(t.Context(), Query{Number: typed}))
	}
	for _, sought := range numbers {
		for _, typed := range []string{sought.digits, sought.digits[:1+random.IntN(len(sought.digits))]} {
			var want []string
			for _, n := range numbers {
				if strings.HasPrefix(n.digits, typed) {
					want = append(want, n.id)
				}
			}
			if got := find(typed); !slices.Equal(got, want) {
				t.Errorf("%s finds %d records, want %d", typed, len(got), len(want))
			}
		}
		if typed := sought.written[:1+random.IntN(len(sought.written))]; !slices.Contains(find(typed), sought.id) {
			t.Errorf("%s does not find %s", typed, sought.written)
		}
	}
}

// A number that a search accepts must have a term in the range that Redis's index is asked for.
func TestRedisIndexLeadsToEverySpelling(t *testing.T) {
	t.Parallel()
	random, pieces := rand.New(rand.NewPCG(4, 5)), strings.Fields("1 1 2 + - . ( ) * a %2B %2D %31 %20 %3 ;")
	spell := func(most int) (text string) {
		for range 1 + random.IntN(most) {
			text += pieces[random.IntN(len(pieces))]
		}
		return text
	}
	for range 20_000 {
		stored := bareNumber(spell(6))
		for _, typed := range []string{spell(3), stored[:random.IntN(len(stored)+1)]} {
			start, terms := seekNumber(&Query{Number: typed}).first, numberTerms(&facts{caller: legFacts{number: stored}})
			if hasNumber(stored, typed) && !slices.ContainsFunc(terms, func(term string) bool { return strings.HasPrefix(term, start) }) {
				t.Fatalf("%q matches %q, but is sought at %q, and the terms are %q", typed, stored, start, terms)
			}
		}
	}
}

// Databases of every release hold numbers in this form, and are searched as they are.
func TestNumberIsStoredAsWritten(t *testing.T) {
	if got := factsOf(&record.Call{From: "<tel:+1-555-0100>"}).columns(); !slices.Contains(got, column{"caller_number", "1-555-0100"}) {
		t.Errorf("stored as %v", got)
	}
}
