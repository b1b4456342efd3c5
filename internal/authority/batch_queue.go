package authority

import "sync"

// A batchQueue lets all requests that arrive during one write to the disk share the next.
type batchQueue[Request any] struct {
	mu      sync.Mutex
	waiting []Request
	writing bool
}

// add queues a request, unless limit are waiting already. Another goroutine calls write with one batch at a time.
func (q *batchQueue[Request]) add(request Request, limit int, write func(batch []Request)) (added bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) >= limit {
		return false
	}
	q.waiting = append(q.waiting, request)
	if !q.writing {
		q.writing = true
		go func() {
			for batch := q.take(); len(batch) > 0; batch = q.take() {
				write(batch)
			}
		}()
	}
	return true
}

func (q *batchQueue[Request]) take() []Request {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch := q.waiting
	q.waiting, q.writing = nil, len(batch) > 0
	return batch
}
