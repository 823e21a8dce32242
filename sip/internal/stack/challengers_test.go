package stack

import "testing"

func TestChallengersAreBounded(t *testing.T) {
	var c challengers
	const all = 3*maxChallengers + 1
	for key := range uint64(all) {
		c.put(key, challenger{})
	}
	if held := len(c.byKey.Values()); held > 2*maxChallengers {
		t.Errorf("%d are held", held)
	}
	once := c.take(all-maxChallengers) != nil
	if twice := c.take(all-maxChallengers) != nil; !once || twice {
		t.Errorf("the oldest that is promised was found: %v, and again: %v", once, twice)
	}
}
