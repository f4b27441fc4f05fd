"""FreshFrame: plans cameras onto edge nodes so that the newest correct result stays young."""
